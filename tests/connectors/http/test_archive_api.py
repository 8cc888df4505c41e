"""The archive's routes, on a real server."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import quote

from tests.support.archive import UNIVERSE, Store, result
from tests.support.stack import get
from volstream.connectors.http.server import bind, serving
from volstream.connectors.runtime.status import StatusRegistry

DAY = "2024-01-02"


@contextmanager
def served(settings):
    """By a worker that holds no universe."""
    with serving(bind("127.0.0.1:0"), StatusRegistry(settings.universes), settings.http, settings) as url:
        yield url


def test_the_routes_need_the_token_and_answer_or_say_why_not(store):
    (store.folder / "token").write_text("secret")
    store.configure(f'[http]\ntoken.file = "token"\n{UNIVERSE}')
    name = "a/b & c?"
    asset = result(DAY) | {
        "type": "asset",
        "id": "a",
        "portfolio": None,
        "symbol": "A",
        "price": 7.0,
        "volatility": 1.0,
    }
    with served(store.settings) as url:

        def ask(path):
            status, text = get(f"{url}/api/archive/{path}", {"Authorization": "Bearer secret"})
            return status, json.loads(text)

        assert get(f"{url}/api/archive/u/span")[0] == 401
        assert (ask("u/span")[0], ask("u/span")[1]["archive"]) == (404, "none")
        store.keep([])
        assert ask("u/span")[1]["first"] is None
        assert ask("u/at")[1]["warnings"][0].startswith("The archive has no result")

        store.keep(
            [result(DAY, "10:00:00", 1, portfolio=name), result(DAY, None, 2, portfolio=name, currency="USD"), asset]
        )
        span = ask("u/span")[1]
        assert (span["first"], span["last"]) == (f"{DAY}T10:00:00Z", "2024-01-03T00:00:00Z")
        state = ask(f"u/at?time={DAY}T12:00+01:00")[1]
        assert (state["portfolios"][0]["age_seconds"], state["closes"], state["assets"]) == (3600, [], [])
        assert ask(f"u/at?time={span['last']}&view=restated")[1]["warnings"] == []
        for more, figures in (("", [1, 2]), ("&closes=1", [2]), (f"&from={DAY}&to={DAY}T11:00Z", [1])):
            points = ask(f"u/portfolio?name={quote(name)}{more}")[1]["points"]
            assert [point["risk"][0]["value_at_risk"] for point in points] == figures
        points = ask(f"u/portfolio?name={quote(name)}")[1]["points"]
        assert [point["currency"] for point in points] == [None, "USD"]
        assert [point["price"] for point in ask("u/asset?name=A")[1]["points"]] == [7]

        for path, advice in {
            f"u/at?at={DAY}": "did you mean 'time'",
            "u/at?veiw=restated": "did you mean 'view'",
            f"u/asset?name=A&start={DAY}": "did you mean 'from'",
            "u/asset?name=A&name=B": "more than once",
            "u/asset?name=A&closes=no": "neither 1 nor 0",
            "u/span?view=known": "takes none",
        }.items():
            status, answer = ask(path)
            assert status == 400
            assert advice in answer["error"]
        refused = {"u/at?time=then": 400, "u/at?view=all": 400, "u/asset": 400, "u/asset?name=%00": 404}
        for path, status in (refused | {"v/span": 404, "u/other": 404}).items():
            assert (ask(path)[0], list(ask(path)[1])) == (status, ["error"]), path


def test_a_database_that_hangs_holds_up_no_other_route(tmp_path):
    store = Store(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(60)
        database = f"postgresql://risk@127.0.0.1:{silent.getsockname()[1]}/risk"
        archive = store.settings.archive.model_copy(update={"url": database})
        with served(store.settings.model_copy(update={"archive": archive})) as url, ThreadPoolExecutor() as threads:
            waiting = threads.submit(get, f"{url}/api/archive/u/span")
            with silent.accept()[0]:
                assert get(f"{url}/api/universes")[0] == 200
                assert not waiting.done()
            status, text = waiting.result()
    assert (status, json.loads(text)["archive"]) == (503, "down")
