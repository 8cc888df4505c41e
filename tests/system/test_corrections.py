"""Data is put right on a real broker, whatever dies meanwhile."""

import json
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from kafka import KafkaProducer
from pytest import approx

from tests.support.broker import free_port
from tests.support.records import assert_no_id_has_two_contents, select, value_at_risk
from tests.support.series import records, simulate, to_prices
from tests.support.stack import RESULTS, eventually, volstream
from volstream.config.settings import load_settings
from volstream.connectors.failures import Fatal
from volstream.connectors.kafka.cluster import Cluster
from volstream.connectors.kafka.inspection import recover_copy

PRICES = to_prices(simulate(299, 3, seed=2))
DATES = [f"{day:%Y-%m-%d}" for day in pd.date_range("2020-01-01", periods=300)]
UNIVERSE = """
[universes.u]
topics = ["PRICES"]
symbols = {symbols}
min_history = 60
horizons = []
refit.every_bars = 5
portfolios.book.positions = {{ A = 1000, B = -400 }}
"""


def universe(symbols):
    return UNIVERSE.format(symbols=list(symbols))


def price_file(site, prices, symbols):
    path = site.folder / "mended.csv"
    pd.DataFrame(prices, pd.Index(DATES[: len(prices)], name="date"), list(symbols)).to_csv(path)
    return path


def close_of(site, day, **fields):
    """The book's latest message of that close, once there is one."""
    return eventually(lambda: select(site.read("portfolios"), "portfolio", final=True, as_of=DATES[day], **fields))[-1]


def send_position(site, **position):
    """Returns once the book has been revalued with it."""
    count = len(site.read("portfolios"))
    site.producer.send(f"{site.prefix}.positions", json.dumps({"portfolio": "book"} | position).encode()).get(60)
    eventually(lambda: len(site.read("portfolios")) > count)


def all_published(site):
    return [message for topic in RESULTS for message in site.read(topic)]


def kill_while_restating(worker, earlier_count=0):
    """Returns whether its log shows that the restatement had begun and not ended."""
    eventually(lambda: worker.log.count('"event": "restating"') > earlier_count, pause=0.002)
    worker.kill()
    events = [entry["event"] for entry in worker.events() if entry["event"] in ("restating", "restated")]
    return events[-1] == "restating"


@pytest.mark.parametrize("kills", [2, pytest.param(10, marks=pytest.mark.soak)])
def test_a_stream_that_is_mended_between_kills_ends_as_if_it_had_been_right(deploy, kills):
    site = deploy(universe("ABC"), partitions=2)
    right = PRICES.copy()
    right[200:, 1] /= 2
    split = {"symbol": "B", "date": DATES[200], "split": 2}
    wrong = right[:290].copy()
    wrong[120, 0] *= 100
    wrong[170, 0] *= 0.9
    wrong[240:246] = np.nan
    site.send(records(wrong, "ABC"))
    worker = site.start()
    before = close_of(site, 289)

    site.send([{"symbol": "A", "date": DATES[120], "close": right[120, 0], "correction": True}, split])
    landed = [kill_while_restating(worker)]
    landed += [kill_while_restating(site.start()) for _ in range(kills - 1)]
    worker = site.start()
    eventually(lambda: select(site.read("alerts"), "alert", kind="correction"))

    restatement_count = len(worker.events("restating"))
    done = volstream("correct", site.config(), price_file(site, right, "ABC"), "--apply")
    assert "1 changed; 18 missing in the engine" in done.stdout
    assert "split" not in done.stderr
    assert "Too new: 30 prices" in done.stdout
    assert len(worker.events("recovering")) == 1  # it was not fenced
    landed.append(kill_while_restating(worker, restatement_count))
    assert any(landed)
    site.send(records(right[290:], "ABC", 290))
    site.start()

    truth = [*records(right[:200], "ABC"), split, *records(right[200:], "ABC", 200)]
    (site.folder / "right.jsonl").write_text("\n".join(map(json.dumps, truth)))
    expected = select(site.replayed("--records", site.folder / "right.jsonl")["portfolios"], "portfolio", final=True)
    found = close_of(site, 299)
    assert value_at_risk(before) != approx(value_at_risk(expected[-11]), rel=0.01)
    assert value_at_risk(found) == approx(value_at_risk(expected[-1]), rel=1e-3)
    assert (found["backtest"], found["positions"]) == (expected[-1]["backtest"], expected[-1]["positions"])
    assert len(select(site.read("alerts"), "alert", kind="correction")) == 2
    assert_no_id_has_two_contents(all_published(site))


def test_a_new_holding_joins_gets_its_history_from_a_file_and_outlasts_a_restart(deploy):
    site = deploy(universe("AB"))
    site.send(records(PRICES[:100], "AB"))
    worker = site.start()
    close_of(site, 99)
    send_position(site, symbol="C", quantity=500)
    assert site.read("portfolios")[-1]["unpriced"] == ["C"]
    site.send(records(PRICES[100:102, [2, 0, 1]], "CAB", 100))
    assert close_of(site, 101)["unpriced"] == []

    arguments = ["correct", site.config(), price_file(site, PRICES[:102], "ABC")]
    assert "100 missing in the engine" in volstream(*arguments, "--apply").stdout
    eventually(lambda: select(site.read("alerts"), "alert", kind="correction"))
    worker.kill()
    site.send(records(PRICES[102:105], "ABC", 102))
    site.start()
    found = close_of(site, 104)
    assert (found["status"], found["positions"]) == ("ok", {"A": 1000, "B": -400, "C": 500})
    assert found["value"] == approx(PRICES[104] @ [1000, -400, 500])
    assert_no_id_has_two_contents(all_published(site))


def test_undated_positions_land_on_the_same_days_after_a_reset(deploy):
    site = deploy(universe("AB"))
    site.send(records(PRICES[:70], "AB"))
    worker = site.start()
    for day in range(70, 74):
        close_of(site, day - 1)
        send_position(site, symbol="A", quantity=day % 3 * 100)
        time.sleep(0.002)  # Kafka's timestamps are in milliseconds
        site.send(records(PRICES[day : day + 1], "AB", day))
    first_run = [close_of(site, day) for day in range(69, 74)]
    assert [each["positions"].get("A", 0) for each in first_run] == [1000, 100, 200, 0, 100]

    worker.kill()
    volstream("reset", site.config(), "u")
    site.start()
    second_run = [close_of(site, day, revision=1) for day in range(69, 74)]
    for key in ("positions", "pnl", "risk"):
        assert [each[key] for each in second_run] == [each[key] for each in first_run]
    assert_no_id_has_two_contents(all_published(site))


def test_correct_reads_past_an_open_transaction_and_sends_only_what_it_is_told_to(deploy, monkeypatch):
    site = deploy(universe("AB"))
    held = PRICES[:70, :2].copy()
    held[68:, 0] *= 100
    mended = held.copy()
    mended[30, 1] = np.nan
    arguments = ["correct", site.config(), price_file(site, mended, "AB")]
    settings = load_settings(site.config())
    with pytest.raises(Fatal, match="u has no saved bars"):
        recover_copy(settings, "u")
    site.send(records(held, "AB"))
    site.start()
    close_of(site, 69)

    with closing(KafkaProducer(bootstrap_servers=site.address, transactional_id=f"{site.prefix}-open")) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(f"{site.prefix}.state.u", b"never committed").get(60)
        shown = volstream(*arguments, "--apply").stdout
        producer.abort_transaction()
    assert "1 missing in the file; 1 held in doubt, and the file agrees" in shown
    assert "Sent" not in shown
    assert "Sent 2 corrections" in volstream(*arguments, "--apply", "--withdraw", "--confirm").stdout
    eventually(lambda: select(site.read("alerts"), "alert", kind="correction"))
    assert "nothing differs" in volstream(*arguments).stdout

    # As if the owner had trimmed the topic just after its start was asked for, as it has after the restatement.
    stale_starts = [lambda _, partitions: dict.fromkeys(partitions, 0)]
    starts = Cluster.starts
    monkeypatch.setattr(Cluster, "starts", lambda *given: (stale_starts.pop() if stale_starts else starts)(*given))
    assert recover_copy(settings, "u").universe.bar_count == 70

    price_file(site, mended * 0.98, "AB")
    assert "nothing was sent, as the prices of 'A'" in volstream(*arguments, "--apply", status=2).stderr


def test_correct_says_what_to_do_without_a_broker_or_a_topic_for_corrections(tmp_path):
    kafka = f'[kafka]\nbootstrap_servers = "127.0.0.1:{free_port()}"\n'
    (tmp_path / "risk.toml").write_text(kafka + universe("AB") + 'feeds.PRICES.preset = "binance"')
    (tmp_path / "mended.csv").write_text("date,A\n2020-01-01,1\n")
    arguments = ["correct", tmp_path / "risk.toml", tmp_path / "mended.csv"]
    assert "add one for corrections" in volstream(*arguments, "--apply", status=2).stderr
    assert "that the broker is running" in volstream(*arguments, status=1).stderr
