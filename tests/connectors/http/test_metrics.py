from prometheus_client import CollectorRegistry, generate_latest

from tests.support.engine import play, universe
from tests.support.series import closes, pick, simulate, to_prices
from tests.support.stack import metric
from volstream.connectors.http.metrics import StatusCollector
from volstream.connectors.runtime.published import PublishedTally
from volstream.connectors.runtime.status import StatusRegistry

ODD = 'a"b\\c\n<i>'


def test_metrics_keep_users_text_cap_assets_and_leave_out_the_unknown():
    books = {ODD: {"positions": {ODD: 1}}, "blind": {"positions": {"C": 1}}}
    engine, tally = universe([ODD, "B", "C"], portfolios=books), PublishedTally()
    messages = play(engine, closes(to_prices(simulate(20, 2)), [ODD, "B"]), ends=True)
    tally.add(messages)
    for _ in range(22):
        tally.add_bar_latency(0.02)
    statuses, registry = StatusRegistry(["u"]), CollectorRegistry()
    statuses.post("u", tally.status(engine.view(0), None))
    registry.register(StatusCollector(statuses, max_assets=1))
    text = generate_latest(registry).decode()
    published = pick(messages, "asset", symbol=ODD)[-1].risk[1].value_at_risk
    assert metric(text, "volstream_asset_value_at_risk", symbol=ODD, confidence="0.99") == published
    assert metric(text, "volstream_asset_volatility", symbol="B") is None
    assert metric(text, "volstream_portfolio_status", portfolio=ODD, status="warming") == 1
    assert metric(text, "volstream_portfolio_value_at_risk", portfolio="blind") is None
    assert metric(text, "volstream_assets", status="warming") == 3
    assert metric(text, "volstream_bar_latency_seconds_bucket", le="0.01") == 0
    assert metric(text, "volstream_bar_latency_seconds_bucket", le="0.025") == 22

    statuses.post("u", "waiting for Kafka")
    text = generate_latest(registry).decode()
    assert metric(text, "volstream_universe_up") == 0
    assert metric(text, "volstream_asset_value_at_risk") is None
