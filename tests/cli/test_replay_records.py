"""`replay --records`: a day on a desk, written down as a file."""

import codecs
import gzip
import json

import pytest

from tests.released.public import command
from volstream.config.section import InputError

SETTINGS = """
[universes.u]
symbols = ["A", "B"]
currency = "EUR"
portfolios.desk.positions = { A = 100 }

[universes.v]
symbols = ["B"]
portfolios.other.positions = { B = 1 }
"""
DAY = [
    [{"symbol": "A", "date": "2024-01-02", "close": 100}, {"symbol": "B", "date": "2024-01-02", "close": 50}],
    {"symbol": "A", "time": "2024-01-03T10:00:00Z", "price": 101},
    {"portfolio": "desk", "symbol": "A", "quantity": 300},
    {"portfolio": "desk", "symbol": "B", "quantity": 10, "time": "2024-01-04T12:00:00Z"},
    {"symbol": "A", "date": "2024-01-04", "split": 2},
    [{"symbol": "A", "date": "2024-01-03", "close": 102}, {"symbol": "B", "date": "2024-01-03", "close": 50}],
    [{"symbol": "A", "date": "2024-01-04", "close": 52}, {"symbol": "B", "date": "2024-01-04", "close": 51}],
]
TEXT = "".join(json.dumps(record) + "\n" for record in DAY)


@pytest.fixture
def replay(tmp_path):
    def run(content, *options):
        (tmp_path / "risk.toml").write_text(SETTINGS)
        (tmp_path / "day.jsonl").write_bytes(content if isinstance(content, bytes) else content.encode())
        output = command("replay", tmp_path / "risk.toml", "--records", tmp_path / "day.jsonl", *options)
        return [json.loads(line) for line in output.splitlines()]

    return run


def test_a_position_counts_from_where_it_stands_or_waits_for_its_time(replay):
    messages = replay(TEXT)
    desk = [each for each in messages if each.get("portfolio") == "desk"]
    assert [(each["as_of"], each.get("time"), each["value"], each["pnl"]) for each in desk] == [
        ("2024-01-02", None, 10_000, None),
        ("2024-01-03", "2024-01-03T10:00:00Z", 10_100, 100),
        ("2024-01-03", "2024-01-03T10:00:00Z", 30_300, 100),
        ("2024-01-03", None, 30_600, 100 * 2 + 200 * 1),
        ("2024-01-04", None, 600 * 52 + 10 * 51, 600 * 1 + 10 * 1),
    ]
    assert [each["value"] for each in messages if each.get("portfolio") == "other"] == [50, 50, 51]
    assert not [each for each in messages if each["type"] == "reject"]


def test_a_bad_line_is_rejected_by_its_number_and_the_rest_are_played(replay, capsys):
    lines = TEXT.splitlines()
    bad = ["", '{"symbol": "A", "time": ', '{"portfolio": "nobody", "symbol": "A", "quantity": 1}']
    messages = replay("\n".join(lines[:2] + bad + lines[2:]))
    rejects = [each for each in messages if each["type"] == "reject"]
    assert [(each["universe"], each["offset"], each["as_of"]) for each in rejects] == [
        ("u", 4, "2024-01-03"),
        ("u", 5, "2024-01-03"),
        ("v", 4, "2024-01-03"),
        ("v", 5, "2024-01-03"),
    ]
    assert "day.jsonl, line 5: rejected: there is no portfolio 'nobody'" in capsys.readouterr().err
    assert [each for each in messages if each not in rejects] == replay(TEXT)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (json.dumps([DAY[1], {"portfolio": "desk", "symbol": "A", "quantity": 1}]), "a line of their own"),
        (json.dumps(DAY[1] | {"note": "x" * (3 << 20)}), "larger than 1048576 bytes"),
    ],
    ids=["prices and positions", "too long"],
)
def test_a_line_that_could_not_be_one_kafka_record_is_rejected_whole(replay, line, reason):
    first, *rest = TEXT.splitlines()
    messages = replay("\n".join([first, line, *rest, "{"]))
    rejects = [each for each in messages if each["type"] == "reject" and each["universe"] == "u"]
    assert ([each["offset"] for each in rejects], reason in rejects[0]["reason"]) == ([2, len(DAY) + 2], True)
    assert any(each.get("kind") == "positions" for each in messages) == ("portfolio" in line)

    def figures(played):
        closes = [each for each in played if each["type"] == "asset" or each.get("final")]
        return [{key: each[key] for key in each.keys() - {"status", "reasons"}} for each in closes]

    assert figures(messages) == figures(replay(TEXT))


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        gzip.compress(TEXT.encode()),
    ],
    ids=["a byte-order mark", "UTF-16", "Windows and blank lines", "old Mac lines", "gzip"],
)
def test_the_file_may_be_saved_as_people_save_it(replay, content):
    assert replay(content) == replay(TEXT)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("\n", [], "day.jsonl: there are no records"),
        ("date,A\n2024-01-02,100\n", [], "give a price file without --records"),
        (json.dumps(DAY, indent=1), [], "one to a line"),
        (TEXT, ["prices.csv"], "either price files or --records"),
        (TEXT, ["--timezone", "UTC"], "--timezone is for price files"),
    ],
)
def test_what_is_not_a_file_of_records_is_refused_with_the_cause(replay, content, options, message):
    with pytest.raises(InputError, match=message):
        replay(content, *options)
