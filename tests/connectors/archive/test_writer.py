"""What the archive keeps, in SQLite and in PostgreSQL, as plain SQL finds it."""

import json
import shutil
import threading
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from tests.support.archive import RISK_COLUMNS, Store, alert, result, risk_rows
from volstream.config.section import InputError
from volstream.config.settings import load_settings
from volstream.connectors import history
from volstream.connectors.archive import database, schema
from volstream.connectors.archive.writer import ArchiveWriter
from volstream.connectors.failures import Fatal

SAMPLES = Path(__file__).with_name("samples")
DAY = "2024-01-02"


def sample_messages():
    return [json.loads(line) for line in (SAMPLES / "messages.jsonl").read_text().splitlines()]


def test_each_result_is_kept_once_with_its_figures_and_its_whole_message(store):
    messages = sample_messages()
    kept = [each for each in messages if each["type"] != "covariance"]
    store.keep(messages[:30], at_once=7)
    receipt = store.keep(messages + messages)
    assert receipt.counts["kept"] == len([each for each in messages[30:] if each in kept])
    assert Counter(store.sql(f"SELECT {RISK_COLUMNS} FROM portfolio_risk")) == Counter(risk_rows(messages))
    bodies = store.sql("SELECT body FROM messages WHERE part_of IS NULL ORDER BY seq")
    assert [json.loads(body) for (body,) in bodies] == kept
    assert {each["type"] for each in kept} == {"portfolio", "asset", "alert", "model", "weights", "reject"}

    changes = [level["change"] for each in kept for level in each.get("risk") or () if "change" in level]
    parts = "change_positions, change_prices, change_volatility, change_correlation, change_model"
    stored = store.sql(f"SELECT {parts} FROM portfolio_risk WHERE change_model IS NOT NULL ORDER BY seq, confidence")
    assert stored == [tuple(change.values()) for change in changes] != []


def test_unknown_risk_has_a_row_of_nulls(store):
    store.keep([result(DAY, value_at_risk=None, status="warming", value=None)])
    assert store.sql("SELECT status, value, confidence, value_at_risk FROM portfolio_risk") == [
        ("warming",) + (None,) * 3
    ]


def test_odd_text_and_new_fields_are_kept(store):
    names = ["a\0b", "'; DROP TABLE messages; --", "%s :x ?", "\N{GRINNING FACE}" * 200]
    messages = [result(DAY, portfolio=name, value=1.7e308, pnl=5e-324, new={"field": 1}) for name in names]
    messages += [alert(DAY, "new kind", "warning", reason="\0" * 10**5), result(DAY) | {"type": "novel", "id": "n"}]
    assert store.keep(messages).counts == {"kept": 6}
    with store.reader() as reader:
        assert {each["portfolio"] for each in reader.at("u", DAY, "known")["portfolios"]} == set(names)
    for name in names:
        assert history(store.config, name)[["value", "pnl"]].values.tolist() == [[1.7e308, 5e-324]]


def test_what_cannot_be_kept_is_set_aside_once_and_the_rest_is_kept(store):
    good = json.dumps(result(DAY)).encode()
    bad = {
        b"": "truncated",
        b"\xff\0": "malformed",
        good.replace(b"100.0", b"NaN"): "malformed",
        good.replace(b"100.0", b"1e999"): "out of range",
        good.replace(b"100.0", b'"100"'): "$.value",
        good.replace(b'"ok"', b'"\\ud800"'): "",
        good.replace(b'"pnl"', b'"deep": ' + b"[" * 10**5 + b"]" * 10**5 + b', "pnl"'): "recursion",
        json.dumps(result(DAY, revision=2**70)).encode(): "$.revision",
        json.dumps(result("2024-02-30")).encode(): "as_of",
        json.dumps(result("9999-12-31T23:59:59-23:00")).encode(): "as_of",
        json.dumps(result(DAY, "25:00:00")).encode(): "time",
        json.dumps(result(DAY, portfolio="x" * 5000)).encode(): "longer than",
        json.dumps(result(DAY, schema=2)).encode(): "schema is 2",
        json.dumps(result(DAY, value_at_risk=11.0)).encode(): "another result under its id",
    }
    for _ in range(2):
        assert len(store.keep([good, *bad]).refusals) == len(bad)
    aside = store.sql("SELECT record, reason FROM set_aside")
    assert sorted(bytes(record) for record, _ in aside) == sorted(bad)
    assert all(bad[bytes(record)] in reason for record, reason in aside), [reason for _, reason in aside]
    with pytest.warns(UserWarning, match=f"set_aside has {len(bad)}"):
        assert history(store.config).value_at_risk.tolist() == [10]


@pytest.mark.parametrize(
    ("right", "slip", "cause"),
    [
        (result(DAY), {"status": "stael"}, "its status 'stael' is unknown; did you mean 'stale'"),
        (result(DAY), {"status": "fine"}, "its status 'fine' is unknown"),
        (result(DAY), {"type": "Porfolio"}, "did you mean 'portfolio'"),
        (result(DAY), {"limits": [{"state": "braech"}]}, "did you mean 'breach'"),
        (alert(DAY, "exception", "breach"), {"kind": "exeption"}, "did you mean 'exception'"),
        (alert(DAY, "exception", "cleared"), {"state": "clear"}, "did you mean 'cleared'"),
        (
            alert(DAY, "correction", "warning", revision=1, restated_from=DAY, closes=[result(DAY)]),
            {"closes": [result(DAY, status="OK")]},
            "in closes[0], the status 'OK' is unknown",
        ),
    ],
)
def test_a_slip_in_a_file_leaves_its_id_free_and_a_new_word_from_kafka_is_kept(tmp_path, right, slip, cause):
    store = Store(tmp_path)
    (refusal,) = store.keep([right | slip]).refusals
    assert cause in refusal.reason
    assert store.keep([right]).counts == {"kept": 1}
    assert store.keep([right | slip | {"id": "newer"}], published_us=1).counts == {"kept": 1}


def test_writers_that_run_together_keep_each_result_once(store):
    messages = [result(DAY, f"10:00:{second:02}") for second in range(40)]
    store.keep([])
    threads = [threading.Thread(target=store.keep, args=(messages, None, count)) for count in (1, 3, 7)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert store.sql("SELECT time FROM portfolio_risk ORDER BY seq") == [(each["time"],) for each in messages]


def test_the_migrations_make_the_tables_that_the_code_uses(store):
    with closing(ArchiveWriter(store.settings)) as writer, writer.database.writing() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": schema.VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []
    assert store.sql("SELECT version_num FROM volstream_schema") == [(str(schema.VERSION),)]


def test_a_newer_schema_is_refused_and_left_alone(store):
    store.keep([result(DAY)])
    store.sql(f"UPDATE volstream_schema SET version_num = '{schema.VERSION + 1}'")
    with pytest.raises(Fatal, match="upgrade volstream"):
        store.keep([result("2024-01-03")])
    with pytest.raises(OSError, match="upgrade volstream"):
        history(store.config)
    assert store.sql("SELECT count(*) FROM messages") == [(1,)]


def test_a_reader_makes_nothing_and_a_writer_takes_no_table_of_another(store):
    with pytest.raises(InputError, match="there is no archive"):
        history(store.config)
    assert not store.file.exists()
    store.sql("CREATE TABLE alerts (mine text)")
    with pytest.raises(InputError, match="there is no archive"):
        history(store.config)
    with pytest.raises(Fatal, match="table alerts that is not the archive's"):
        store.keep([])


def test_the_sample_of_schema_1_opens_and_takes_more(tmp_path):
    store = Store(tmp_path)
    shutil.copy(SAMPLES / "schema1.sqlite", store.file)
    messages = sample_messages()
    assert "kept" not in store.keep(messages).counts
    assert Counter(store.sql(f"SELECT {RISK_COLUMNS} FROM portfolio_risk")) == Counter(risk_rows(messages))
    last = [each for each in messages if each["type"] == "portfolio" and each["final"]][-1]
    found = history(store.config, last["portfolio"], at=last["as_of"], view="restated")
    assert found.value_at_risk.tolist() == [level["value_at_risk"] for level in last["risk"]]
    assert store.keep([result("2030-01-01")]).counts == {"kept": 1}


def test_thinning_leaves_closes_alerts_their_results_and_the_last_of_each_stretch_for_good(store, monkeypatch):
    monkeypatch.setattr("volstream.connectors.archive.thinning._RESULTS_PER_STEP", 7)
    store.configure(archive='thin_after = "2d"\nthin_to = "10m"')
    days = ("2024-01-02", "2024-01-03", "2024-01-04")
    times = [f"10:{minute:02}:00" for minute in range(25)]
    messages = [result(day, time, portfolio=name) for day in days for time in (*times, None) for name in "ab"]
    messages.append(alert(DAY, "exception", "breach", "10:03:00", portfolio="a"))
    store.keep(messages)
    assert store.thin() == 2 * 22 - 1
    assert store.keep(messages).counts == {"thinned": 43, "repeated": len(messages) - 43}
    assert store.thin() == 0

    def is_left(each):
        time = each.get("time", "")[11:19]
        is_alerted = (each["portfolio"], time) == ("a", "10:03:00")
        return each["as_of"] != DAY or time in ("", "10:09:00", "10:19:00", "10:24:00") or is_alerted

    left = list(filter(is_left, messages))
    assert Counter(store.sql(f"SELECT {RISK_COLUMNS} FROM portfolio_risk")) == Counter(risk_rows(left))
    assert sorted(store.sql("SELECT id FROM messages")) == sorted((each["id"],) for each in left)
    with pytest.warns(UserWarning, match="thinned"):
        assert history(store.config, "b", at=f"{DAY}T10:15Z").age_seconds.tolist() == [360]
    assert history(store.config, "b", at="2024-01-03T10:15Z").age_seconds.tolist() == [0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('url = "postgresql://me:hunter2@127.0.0.1/risk"', "keep the password out"),
        ('url = "postgresql://127.0.0.1/risk?password=hunter2"', "keep the password out"),
        ('url = "postgresql://me:1/hunter2@127.0.0.1/risk"', "keep the password out"),
        ('url = "postgresql://me:hunter2/x@127.0.0.1/risk"', "not a database's URL"),
        ('url = "mysql://me:hunter2@127.0.0.1/risk"', "not a URL of SQLite or PostgreSQL"),
        ('url = "risk.db"', "sqlite:///risk.db"),
        ('url = "sqlite:///:memory:"', "must be a file"),
        ('url = "postgresql://127.0.0.1/risk"\npassword = "hunter2"', "keep the secret out"),
        ('password.env = "X"', "no effect on a SQLite file"),
        ('thin_to = "1m"', "no effect without thin_after"),
    ],
)
def test_bad_settings_are_refused_without_showing_a_password(tmp_path, table, cause):
    (tmp_path / "risk.toml").write_text(f'[archive]\n{table}\n[universes.u]\nsymbols = ["A"]')
    with pytest.raises(InputError, match=cause) as error:
        load_settings(tmp_path / "risk.toml")
    assert "hunter2" not in str(error.value)


def test_a_wrong_password_and_a_missing_driver_are_named(tmp_path, postgresql, monkeypatch):
    store = Store(tmp_path, postgresql)
    (tmp_path / "password").write_text("hunter2")
    with pytest.raises(Fatal, match="authentication failed") as error:
        store.keep([])
    assert "hunter2" not in str(error.value)
    monkeypatch.setattr(database, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"volstream\[postgresql\]"):
        store.keep([])
