"""The check that each published change in VaR is the difference between two published figures."""

from collections import defaultdict

import pytest


def _by_level(result):
    return {level["confidence"]: level["value_at_risk"] for level in result["risk"] or []}


def count_changes_that_add_up(messages):
    """Fails on any that does not, and on one that is missing although both figures are known."""
    closes = defaultdict(dict)  # by portfolio and bar, as last stated
    count = 0
    for message in messages:
        if "changes" in message:
            for name, by_bar in closes.items():
                closes[name] = {as_of: each for as_of, each in by_bar.items() if as_of < message["restated_from"]}
        for close in message.get("closes", []):
            closes[close["portfolio"]][close["as_of"]] = _by_level(close)
        if message["type"] != "portfolio":
            continue
        by_bar = closes[message["portfolio"]]
        before = by_bar.get(max((as_of for as_of in by_bar if as_of < message["as_of"]), default=None), {})
        for level in message["risk"] or []:
            was = before.get(level["confidence"])
            assert ("change" in level) == (was is not None), message["id"]
            if was is not None:
                difference = level["value_at_risk"] - was
                assert sum(level["change"].values()) == pytest.approx(difference, abs=1e-9 * abs(was) + 1e-9), message
                count += 1
        if message["final"]:
            by_bar[message["as_of"]] = _by_level(message)
    return count
