"""`archive --from` and `history`, as the manual shows them."""

import csv
import io
import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.archive import Store, alert, result
from tests.support.stack import volstream

ROOT = Path(__file__).parents[2]
DAY = "2024-01-02"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/archive.md").read_text(), re.S)


def lines(messages):
    return "".join(json.dumps(each) + "\n" for each in messages)


def test_the_manuals_examples_run_and_print_what_it_shows(tmp_path, monkeypatch):
    for folder in ("docs/examples", "config/demo"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.db*"))
    monkeypatch.chdir(tmp_path)
    for command in blocks("sh")[0].splitlines():
        volstream(*shlex.split(command)[1:])
    command, shown = blocks("console")[0].removeprefix("$ volstream ").split("\n", 1)
    assert volstream(*shlex.split(command)).stdout.split() == shown.split()
    names = {}
    exec(blocks("python")[0], names)
    store = Store(tmp_path)
    store.file = tmp_path / "docs/examples/desk.db"
    figures = names["closes"][
        ["as_of", "currency", "pnl", "confidence", "value_at_risk", "superseded", "before_reset", "late_trade"]
    ]
    assert store.sql(blocks("sql")[0]) == [tuple(row) for row in figures.values] != []


def test_a_bad_line_is_named_the_rest_are_kept_and_a_second_run_adds_nothing(tmp_path):
    store = Store(tmp_path)
    file = tmp_path / "out.jsonl"
    text = lines([result(DAY)]) + '\n{"type": "portfolio", "id": "cut\n' + lines([result("2024-01-03")])
    file.write_text(text.replace("\n", "\r\n"), "utf-16")
    first = volstream("archive", store.config, "--from", file, status=2).stderr
    assert f"{file}, line 3: set aside" in first
    assert "2 kept" in first
    assert "0 kept, 2 there already" in volstream("archive", store.config, "--from", "-", input=text, status=2).stderr
    assert store.sql("SELECT count(*) FROM portfolio_risk") == [(2,)]


@pytest.mark.parametrize("text", ["", "date,A\n2024-01-02,1\n", '{"symbol": "A", "close": 1}\n', '[\n{"type": 1}\n]'])
def test_another_kind_of_file_makes_no_archive(tmp_path, text):
    store = Store(tmp_path)
    (tmp_path / "other").write_text(text)
    assert "messages" in volstream("archive", store.config, "--from", tmp_path / "other", status=2).stderr
    assert not store.file.exists()


def test_users_text_stays_text_and_unknown_figures_stay_unknown(tmp_path):
    store = Store(tmp_path)
    name = '=cmd|"x"\x1b[2J,\r[red]'
    store.keep([result(DAY, None, None, portfolio=name, pnl=-5.0), alert(DAY, "gap", "warning", reason=" @SUM(1)")])
    (row,) = csv.DictReader(io.StringIO(volstream("history", store.config, "--csv").stdout))
    assert (row["portfolio"], row["pnl"], row["value_at_risk"]) == ('\'=cmd|"x"\\x1b[2J,\\r[red]', "-5.0", "")
    (row,) = csv.DictReader(io.StringIO(volstream("history", store.config, "--alerts", "--csv").stdout))
    assert row["reason"] == "' @SUM(1)"

    done = volstream("history", store.config, "--portfolio", name, "--at", "2024-01-09")
    assert done.stdout.splitlines()[-1].split()[:8] == [repr(name)[1:-1], DAY, "close", "100", "-5", "-", "-", "-"]
    assert "7d   MAY NOT BE THE LATEST" in done.stdout
    assert "the archive ends before" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr
    (row,) = json.loads(volstream("history", store.config, "--json").stdout)["rows"]
    assert (row["portfolio"], row["value_at_risk"]) == (name, None)


def test_the_status_fails_unless_an_archiver_keeps_up(tmp_path):
    store = Store(tmp_path)
    store.keep([result(DAY)])
    store.sql("UPDATE progress SET alive_us = 1000000, caught_up_us = 1000000")
    assert not json.loads(volstream("archive", store.config, "--status", status=1).stdout)["archiver"]["alive"]
    assert "has not run since 1970-01-01T00:00:01Z" in volstream("history", store.config).stderr


def test_the_command_line_and_the_service_do_not_load_sqlalchemy():
    modules = "volstream.cli.main, volstream.connectors.kafka.service"
    subprocess.run([sys.executable, "-c", f"import sys, {modules}; sys.exit('sqlalchemy' in sys.modules)"], check=True)
