from types import SimpleNamespace

import pytest

from volstream.connectors.kafka import holds
from volstream.connectors.kafka.client import TopicPartition

PARTITION = TopicPartition("positions", 0)


@pytest.mark.parametrize(("open_seconds", "first_held_at"), [(4, None), (45, 12)])
def test_staggered_transactions_are_judged_by_their_age_and_not_by_their_time_at_the_front(
    monkeypatch, open_seconds, first_held_at
):
    """From the second survey on, one begins every second, at the next offset."""
    cluster = SimpleNamespace(has_committed_records=lambda *_: True)
    transactions = holds.OpenTransactions("u", cluster, patience_us=10_000_000)
    held_at = []
    for second in range(0, 120, 2):
        monkeypatch.setattr(holds, "elapsed_us", lambda now=second: now * 1_000_000)
        transactions.update({PARTITION: second}, {PARTITION: max(0, second - open_seconds)}, [PARTITION])
        if transactions.holds(transactions.lasting(also_suspected=True)):
            held_at.append(second)
    assert held_at == (list(range(first_held_at, 120, 2)) if first_held_at else [])
    assert not transactions.is_worth_waiting_for(PARTITION)


def test_a_hold_does_not_lapse_between_long_transactions_that_overlap_and_ends_when_they_are_brief(monkeypatch):
    """One begins every 8 s, at the next offset. They last for 16 s at first, and then for 9 s."""
    cluster = SimpleNamespace(has_committed_records=lambda *_: True)
    transactions = holds.OpenTransactions("u", cluster, patience_us=10_000_000)
    held_at = []
    for second in range(0, 160, 2):
        monkeypatch.setattr(holds, "elapsed_us", lambda now=second: now * 1_000_000)
        ended_count = max(0, (second - (16 if second < 96 else 9)) // 8 + 1)
        transactions.update({PARTITION: second // 8 + 1}, {PARTITION: ended_count}, [PARTITION])
        if transactions.holds(transactions.lasting(also_suspected=False)):
            held_at.append(second)
    assert held_at == list(range(10, 106, 2))
