import gzip

import pytest

from volstream.config.section import InputError
from volstream.connectors.files import read_prices

DAY_END_US = 1_704_240_000_000_000 - 1  # of 2024-01-02
WIDE = "date,A,B\n2024-01-03,1.5,\n2024-01-02,1.25,7\n"
CLOSES = [("A", DAY_END_US, 1.25, True), ("B", DAY_END_US, 7.0, True), ("A", DAY_END_US + 86_400_000_000, 1.5, True)]


def read(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_prices([tmp_path / "p.csv"])


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        gzip.compress(WIDE.encode()),
        WIDE.encode("utf-8-sig"),
        WIDE.encode("utf-16"),
        WIDE.replace("\n", "\r\n\r\n").replace(",", "; "),
        "Symbol,Close,Date\nA,1.25,2024-01-02\nB,7,2024-01-02\nB,N/A,2024-01-03\nA,1.5,2024-01-03\n",
    ],
)
def test_each_form_gives_the_same_closes(tmp_path, content):
    assert read(tmp_path, content) == CLOSES


def test_ticks_keep_their_file_order_within_one_time(tmp_path):
    prices = read(tmp_path, "time,symbol,price\n2024-01-02T19:00:00-05:00,NA,2\n1704240000,NA,1\n")
    assert prices == [("NA", DAY_END_US + 1, 2.0, False), ("NA", DAY_END_US + 1, 1.0, False)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no prices"),
        ("2024-01-02,1\n2024-01-03,2\n", "line 1: this is not a header"),
        ("date,A,A\n2024-01-02,1,2\n", "line 1: 'A' is listed twice"),
        ("Date,Open,High,Low,Close\n2024-01-02,1,2,1,2\n", "name no symbol"),
        (WIDE + "01/04/2024,1,2\n", "line 4: '01/04/2024' is not a date"),
        (WIDE + "2024-01-04 10:00,1,2\n", "line 4: the time '2024-01-04 10:00' has no offset"),
        (WIDE + "2024-01-04,1,1_0\n", "line 4: 'B' has '1_0'"),
        (WIDE + "2024-01-04,1e99,1\n", "line 4: 'A': the price 1e\\+99 is outside"),
        ("date,A\n" + "".join(f"2024-01-{day:02},{(-1) ** day / 100}\n" for day in range(1, 30)), "as returns do"),
        (WIDE + "2024-01-04,1,234.5,2\n", "line 4: 4 fields"),
        (WIDE + "2024-01-02,1.3,7\n", "line 4: 'A' has two closes on 2024-01-02"),
        (gzip.compress(WIDE.encode())[:-9], "cut short"),
        ("date,Soci\xe9t\xe9\n".encode("cp1252"), "not UTF-8"),
    ],
)
def test_a_bad_file_names_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"p.csv.*{message}"):
        read(tmp_path, content)
