from prometheus_client import CollectorRegistry, generate_latest

from tests.support.series import closes, simulate, to_prices, universe
from tests.support.stack import metric
from volstream.connectors.board import Board
from volstream.connectors.driver import Driver
from volstream.connectors.metrics import BoardCollector
from volstream.connectors.replay import replay

ODD = 'a"b\\c\n<i>'


def test_metrics_keep_users_text_cap_assets_and_leave_out_the_unknown():
    books = {ODD: {"positions": {ODD: 1}}, "blind": {"positions": {"C": 1}}}
    driver, board, registry = Driver(universe([ODD, "B", "C"], portfolios=books)), Board(["u"]), CollectorRegistry()
    for messages in replay(driver.universe, [], closes(to_prices(simulate(20, 2)), [ODD, "B"])):
        driver.published(messages, 0.02)
    board.post("u", driver.view())
    registry.register(BoardCollector(board, max_assets=1))
    text = generate_latest(registry).decode()
    published = messages[0].risk[1].value_at_risk
    assert metric(text, "volstream_asset_value_at_risk", symbol=ODD, confidence="0.99") == published
    assert metric(text, "volstream_asset_volatility", symbol="B") is None
    assert metric(text, "volstream_portfolio_status", portfolio=ODD, status="warming") == 1
    assert metric(text, "volstream_portfolio_value_at_risk", portfolio="blind") is None
    assert metric(text, "volstream_assets", status="warming") == 3
    assert metric(text, "volstream_bar_latency_seconds_bucket", le="0.01") == 0
    assert metric(text, "volstream_bar_latency_seconds_bucket", le="0.025") == 22

    board.post("u", "waiting for Kafka")
    text = generate_latest(registry).decode()
    assert metric(text, "volstream_universe_up") == 0
    assert metric(text, "volstream_asset_value_at_risk") is None
