import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support.series import simulate, to_prices
from tests.support.stack import eventually, get
from volstream.connectors import load_desk

PRICES = pd.DataFrame(to_prices(simulate(300, 2)), pd.date_range(end="2024-01-01", periods=301), ["A", "B"])
A, B = PRICES.iloc[-1]
DESK = """
[universes.u]
topics = ["PRICES"]
symbols = ["A", "B"]
history = "history.csv"
confidence = [0.99]
covariance_format = "binary"
silence = "3s"
mark_every = "1s"
[universes.u.portfolios.book]
positions = { A = 100 }
limits = [{ confidence = 0.99, expected_shortfall = 5000 }]
rebalance.objective = "risk_parity"
"""


@pytest.fixture
def site(deploy, tmp_path):
    PRICES.to_csv(tmp_path / "history.csv")
    return deploy(DESK, partitions=2)


def alerts_on_positions(site, count):
    """All of them, once there are so many."""
    alerts = [message for message in site.read("alerts") if message["kind"] == "positions"]
    return alerts if len(alerts) == count else None


def test_ticks_trades_and_questions_reach_a_live_desk(site):
    worker = site.start()
    eventually(lambda: site.read("portfolios"))

    def ask(route="what-if", **question):
        status, text = get(
            f"{worker.url}/api/{route}", body=json.dumps({"universe": "u", "portfolio": "book"} | question).encode()
        )
        return status, json.loads(text)

    def keep_talking(check):
        """The feed must not fall silent meanwhile."""
        nonlocal second
        second += 1
        site.send([{"symbol": "B", "time": 1_704_196_800 + second / 100, "price": B}])
        return check()

    def answered(**question):
        return eventually(lambda: keep_talking(lambda: (found := ask(**question))[0] != 503 and found))

    second = 0
    _, answer = answered(trades={"B": 9000})
    offline = load_desk(site.config()).what_if("book", {"B": 9000})
    assert answer["after"]["risk"][0]["value_at_risk"] == offline.after.risk[0].value_at_risk
    assert answered(trades={"Z": 1})[0] == 400
    assert answered(trades={"B": "x"})[0] == 400
    assert answered(trades={}, universe="v")[0] == 404
    _, reverse = answered(route="reverse-stress", loss=10 * A)
    assert reverse["outcome"]["shocks"] == pytest.approx({"A": -0.1})
    assert answered(route="reverse-stress", loss=-1)[0] == 400

    for change in ({"symbol": "B", "quantity": 9000}, {"symbol": "Z", "quantity": 1}, {"postions": {}}):
        site.producer.send(f"{site.prefix}.positions", json.dumps({"portfolio": "book"} | change).encode())
    (breach,) = eventually(lambda: [m for m in site.read("alerts") if m["kind"] == "limit"])
    assert (breach["state"], breach["expected_shortfall"]) == (
        "breach",
        answer["after"]["risk"][0]["expected_shortfall"],
    )
    assert eventually(lambda: worker.metric("portfolio_limit_state")) == 2
    (reject,) = eventually(lambda: site.read("rejects"))
    assert "postions" in reject["reason"]
    unknown, unreadable = eventually(lambda: alerts_on_positions(site, 2))
    assert "not in the universe" in unknown["reason"]
    assert "postions" in unreadable["reason"]
    eventually(lambda: site.read("portfolios")[-1]["status"] == "stale")
    assert site.read("portfolios")[-1]["unpriced"] == ["Z"]

    mended = {"portfolio": "book", "positions": {"A": 100, "B": 9000}}
    site.producer.send(f"{site.prefix}.positions", json.dumps(mended).encode())
    assert [alert["state"] for alert in eventually(lambda: alerts_on_positions(site, 4))[2:]] == ["cleared"] * 2

    times = ["2024-01-02T13:00:00Z", "2024-01-02T13:00:01Z"]
    site.send([{"symbol": "A", "time": time, "price": A * 0.9} for time in times])
    (exception,) = eventually(lambda: [m for m in site.read("alerts") if m["kind"] == "exception"])
    assert (exception["as_of"], exception["time"], exception["loss"]) == ("2024-01-02", times[0], pytest.approx(10 * A))

    eventually(lambda: worker.metric("feed_silent"))
    assert (site.read("portfolios")[-1]["final"], site.read("portfolios")[-1]["time"]) == (False, times[1])
    assert worker.metric("portfolio_status", status="stale") == 1
    assert site.read("alerts")[-1]["reason"] == "the feed is silent"
    assert ask(trades={})[0] == 503


def test_the_example_consumer_prints_the_trades_and_reads_the_matrix(site):
    site.start()
    (target,) = eventually(lambda: site.read("weights"))
    example = Path(__file__).parents[2] / "docs/examples/rebalancer.py"
    with subprocess.Popen(
        [sys.executable, example, site.address, site.prefix], stdout=subprocess.PIPE, text=True
    ) as run:
        try:
            lines = [run.stdout.readline() for _ in range(3)]
        finally:
            run.kill()
    assert f"2024-01-01 book buy {target['trades']['B']:.0f} B\n" in lines
    assert f"2024-01-01 covariance of 2 assets, trace {sum(m['variance'] for m in site.read('assets'))}\n" in lines
