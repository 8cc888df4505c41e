import threading

from tests.support.series import closes, pick, simulate, to_prices, universe
from volstream.connectors.driver import Driver
from volstream.connectors.history import to_bars
from volstream.engine.refit import RefitJob
from volstream.models import fit_volatility

RETURNS = simulate(160)
PRICES = closes(to_prices(RETURNS), "A")


def slow_driver(monkeypatch, refit):
    """A warm driver with its later bars sealed, whose refits wait for the returned event."""
    driver, finish, real = Driver(universe("A", min_history=100, refit=refit)), threading.Event(), RefitJob.run
    driver.universe.warm_start(to_bars(driver.universe.settings, PRICES[:120]))
    monkeypatch.setattr(RefitJob, "run", lambda job: finish.wait() and real(job))
    driver.universe.bars.watermark.watch(["p"], 0)
    driver.universe.bars.add("p", PRICES[120:], 2**56, 0)
    return driver, finish


def test_bars_keep_closing_during_a_scheduled_refit_which_then_catches_up(monkeypatch):
    driver, finish = slow_driver(monkeypatch, {"every": "1h"})
    driver.refit_wanted.set()
    assert [pick(driver.step(), "asset")[0].model_version for _ in range(10)] == [1] * 10
    finish.set()
    driver._refit.result(30)
    (asset,) = pick(driver.step(), "asset")
    state = fit_volatility(RETURNS[:119, 0]).state()
    for value in RETURNS[119:130, 0]:
        state.update(value)
    assert asset.model_version == 2
    assert abs(asset.variance / state.variance - 1) < 1e-4


def test_the_bar_at_which_a_counted_refit_takes_over_waits_for_it(monkeypatch):
    driver, finish = slow_driver(monkeypatch, {"every_bars": 20, "delay_bars": 2})
    assert [driver.step(0.01) is None for _ in range(4)] == [False, False, True, True]
    finish.set()
    assert pick(driver.step(30), "model")[0].model_version == 2
