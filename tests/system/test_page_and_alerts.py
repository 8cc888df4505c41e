"""From a tick in Kafka to a browser, and through Prometheus and Alertmanager to a webhook."""

import json
import math
import os
import re
import shutil
import signal
import socket
import subprocess
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlencode

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.support.broker import free_port
from tests.support.series import simulate, to_prices
from tests.support.stack import Worker, eventually, get

CONFIG = Path(__file__).parents[2] / "config"
SYMBOL, BOOK = "<img src=x onerror=alert(1)>", "\"a\" & <b>'b'</b>"
TODAY = datetime.now(UTC).date()
PRICES = pd.DataFrame(to_prices(simulate(300, 2)), pd.date_range(end=TODAY - timedelta(4), periods=301), ["A", SYMBOL])
DESK = f"""
[universes.u]
topics = ["PRICES"]
symbols = ["A", "{SYMBOL}"]
history = "history.csv"
max_jump = inf
mark_every = "100ms"
[universes.u.portfolios.{json.dumps(BOOK)}]
positions = {{ A = -1000, "{SYMBOL}" = 10 }}
limits = [{{ confidence = 0.99, value_at_risk = 20_000 }}]
"""
expect.set_options(timeout=40_000)


@pytest.fixture
def site(deploy, tmp_path):
    PRICES.to_csv(tmp_path / "history.csv")
    return deploy(DESK)


def close(site, days_ago, change):
    day = str(TODAY - timedelta(days_ago))
    site.send([{"symbol": name, "date": day, "close": change * price} for name, price in PRICES.iloc[-1].items()])


def breach(site):
    site.send([{"symbol": "A", "time": f"{TODAY}T00:00:00Z", "price": 40 * PRICES.A.iloc[-1]}])


def test_the_page_follows_the_engine_through_a_breach_a_question_a_stop_and_a_restart(site, page):
    site.universes = f'token.env = "TOKEN"\n{site.universes}'
    worker, auth = site.start(env=os.environ | {"TOKEN": "secret"}), {"Authorization": "Bearer secret"}
    eventually(worker.ready)
    assert {get(f"{worker.url}/api/{path}")[0] for path in ("universes", "universes/u/assets", "events")} == {401}
    page.goto(worker.url)
    page.get_by_label("Access token").fill("secret")
    page.get_by_role("button", name="Open").click()
    page.locator("#firm").get_by_role("link", name=BOOK).click()
    trust, figure = page.locator("#trust"), page.locator("#value-at-risk .figure")
    expect(figure).to_have_text(f"{eventually(lambda: site.read('portfolios'))[0]['risk'][1]['value_at_risk']:,.0f}")
    for days_ago, change in ((3, 1.001), (2, 1.06), (1, 1.05)):
        close(site, days_ago, change)
    eventually(lambda: len(site.read("portfolios")) == 4)
    expect(figure).to_have_text(f"{site.read('portfolios')[-1]['risk'][1]['value_at_risk']:,.0f}")
    expect(trust).to_contain_text("At the close")
    expect(page.locator("#history")).to_contain_text("1 exception in 3 bars")
    page.locator("#positions").get_by_role("link", name=SYMBOL).click()
    expect(page.locator("#model")).to_contain_text(re.compile("Version 1 .* in force for 3 bars"))
    page.locator("#holders").get_by_role("link").click()
    expect(page.locator("h1")).to_have_text(BOOK)

    page.get_by_placeholder("Symbol").fill("A")
    page.get_by_label("Quantity").fill("1000")
    page.get_by_role("button", name="Assess").click()
    question = json.dumps({"universe": "u", "portfolio": BOOK, "trades": {"A": 1000}}).encode()
    after = json.loads(get(f"{worker.url}/api/what-if", auth, question)[1])["after"]["risk"][1]["value_at_risk"]
    expect(page.locator('#answer [data-label="After"]').nth(1)).to_have_text(f"{after:.3g}")

    with socket.create_connection(("127.0.0.1", port := int(worker.url.rpartition(":")[2]))) as never_reads:
        never_reads.sendall(b"GET /api/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer secret\r\n\r\n")
        breach(site)
        expect(page.locator("#limit")).to_contain_text("breach")
        expect(trust).to_contain_text("1 limit breach")
    assert (page.locator("img, .name b").count(), all(url.startswith(worker.url) for url in page.requests)) == (0, True)

    worker.process.send_signal(signal.SIGSTOP)  # the connection stays open, and says nothing
    expect(trust).to_contain_text("Connection lost")
    worker.kill()
    expect(figure).to_have_css("text-decoration-line", "line-through")
    site.workers.append(Worker(site.config(port), worker.url, env=os.environ | {"TOKEN": "secret"}))
    expect(trust).to_contain_text("1 limit breach")
    page.reload()
    expect(page.locator("#history")).to_contain_text("1 exception in 3 bars")
    expect(page.locator("#incidents")).to_contain_text("limit breach")
    expect(page.locator("#horizons")).to_contain_text(f"{TODAY - timedelta(1)}")


@pytest.fixture
def launch(request, tmp_path):
    def start(names, *arguments):
        if not (command := next(filter(shutil.which, names), None)):
            pytest.skip(f"needs {names[0]}")
        address = f"127.0.0.1:{free_port()}"
        process = subprocess.Popen([command, *arguments, f"--web.listen-address={address}"], cwd=tmp_path)
        request.addfinalizer(lambda: (process.kill(), process.wait()))
        return address

    return start


@pytest.fixture
def webhook():
    alerts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            alerts.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}", alerts
        server.shutdown()


@pytest.fixture
def shipped(tmp_path):
    def copy(path, **addresses):
        """The stack's file, with loopback addresses and a quicker pace."""
        text = (CONFIG / path).read_text().replace(": 5s", ": 1s")
        for host, address in addresses.items():
            text = re.sub(rf"{host}[\w.]*:\d+", address, text)
        (tmp_path / Path(path).name).write_text(text)
        return f"--config.file={Path(path).name}"

    return copy


def answers(prometheus, query):
    status, text = get(f"http://{prometheus}/api/v1/query?{urlencode({'query': query})}")
    return status == 200 and [
        each for each in json.loads(text)["data"]["result"] if not math.isnan(float(each["value"][1]))
    ]


def test_a_breach_reaches_a_webhook_and_every_query_of_the_dashboard_has_data(site, launch, shipped, webhook, tmp_path):
    def ask(query):
        return answers(prometheus, query)

    worker, (receiver, alerts) = site.start(), webhook
    shipped("prometheus/rules.yml")
    settings = shipped("alertmanager/alertmanager.yml", host=receiver)
    manager = launch(
        ["prometheus-alertmanager", "alertmanager"], settings, "--cluster.listen-address=", "--storage.path=a"
    )
    settings = shipped("prometheus/prometheus.yml", engine=worker.url[7:], alertmanager=manager)
    prometheus = launch(["prometheus"], settings, "--storage.tsdb.path=p")
    eventually(lambda: ask("volstream_exception_alerts_total"))
    close(site, 1, 1.001)
    eventually(lambda: len(site.read("portfolios")) == 2)
    assert not alerts
    breach(site)
    eventually(
        lambda: {"VolstreamLimitBreach", "VolstreamVarException"} <= {each["labels"]["alertname"] for each in alerts}
    )
    assert {(each["status"], each["labels"]["portfolio"]) for each in alerts} == {("firing", BOOK)}
    assert SYMBOL in {each["metric"]["symbol"] for each in ask("volstream_asset_volatility")}

    dashboard, metrics = (
        json.loads((CONFIG / "grafana/dashboards/volstream.json").read_text()),
        get(f"{worker.url}/metrics")[1],
    )
    for query in [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]:
        eventually(lambda query=query: ask(query.replace("$universe", ".*").replace("$confidence", "0.99")))
    for variable in dashboard["templating"]["list"]:
        name, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        assert ask(name)[0]["metric"][label]
    in_rules = set(re.findall(r"volstream_\w+", (tmp_path / "rules.yml").read_text()))
    not_given_here = {"volstream_calendar_end_timestamp_seconds", "volstream_unowned_positions_timestamp_seconds"}
    assert {name for name in in_rules if f"\n{name}{{" not in metrics} == not_given_here
    subprocess.run(["promtool", "check", "metrics"], input=metrics.encode(), check=True)


def test_an_exception_before_the_first_scrape_rejected_positions_and_a_doubtful_price_fire(site, launch, shipped):
    def firing():
        alerts = answers(prometheus, 'ALERTS{alertstate="firing"}') or []
        return {(each["metric"]["alertname"], each["metric"].get("portfolio")) for each in alerts}

    def send_positions(record):
        site.producer.send(f"{site.prefix}.positions", json.dumps(record).encode()).get(30)

    worker = site.start()
    eventually(worker.holds)
    close(site, 3, 1.1)
    eventually(lambda: worker.metric("exception_alerts_total", confidence="0.99") == 1)
    shipped("prometheus/rules.yml")
    settings = shipped("prometheus/prometheus.yml", engine=worker.url[7:], alertmanager=f"127.0.0.1:{free_port()}")
    prometheus = launch(["prometheus"], settings, "--storage.tsdb.path=p")
    eventually(lambda: ("VolstreamVarException", BOOK) in firing())
    assert answers(prometheus, "increase(volstream_exception_alerts_total[5m]) > 0") == []

    of_bad_input = {
        ("VolstreamPositionsRejected", BOOK),
        ("VolstreamPositionsRejected", None),
        ("VolstreamDoubtfulPrices", None),
    }
    assert not firing() & of_bad_input
    send_positions({"portfolio": BOOK, "symbol": "A", "quantity": "many"})
    send_positions({"portfolio": "nobody's", "symbol": "A", "quantity": 1})
    close(site, 2, 110)
    eventually(lambda: firing() >= of_bad_input)

    of_exception = {"kind": "exception", "portfolio": BOOK, "confidence": "0.99"}
    raised_at = worker.metric("last_alert_timestamp_seconds", **of_exception)
    worker.kill()
    standby = site.start()
    eventually(standby.holds)
    assert standby.metric("exception_alerts_total", confidence="0.99") == 0
    assert standby.metric("last_alert_timestamp_seconds", **of_exception) == raised_at
