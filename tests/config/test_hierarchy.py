"""Which trees of portfolios are taken, and what is said of the others."""

import numpy as np
import pytest

from tests.support.engine import settings_of
from volstream.config.hierarchy import Hierarchy


@pytest.mark.parametrize(
    ("portfolios", "words"),
    [
        ({"all": {"children": ["shars"]}, "shares": {}}, "'all' has the child 'shars'.*did you mean 'shares'"),
        ({"all": {"children": ["all"]}}, "a cycle: 'all' > 'all'"),
        ({"a": {"children": ["b"]}, "b": {"children": ["c"]}, "c": {"children": ["a"]}}, "'a' > 'b' > 'c' > 'a'"),
        ({"all": {"children": ["x", "x"]}, "x": {}}, "'all' would count 'x' twice"),
        (
            {"all": {"children": ["a", "b"]}, "a": {"children": ["x"]}, "b": {"children": ["c"]}, "x": {}}
            | {"c": {"children": ["x"]}},
            "count 'x' twice: as 'all' > 'a' > 'x', and as 'all' > 'b' > 'c' > 'x'",
        ),
        ({"all": {"children": ["x"], "positions": {"A": 1}}, "x": {}}, "no holdings of its own"),
        ({"all": {"children": ["x"], "cash": {"EUR": 1}}, "x": {}}, "no holdings of its own"),
        ({"all": {"children": ["x"], "weights": {"A": 1}, "value": 1}, "x": {}}, "no holdings of its own"),
        ({"all": {"children": ["x"], "rebalance": {"objective": "risk_parity"}}, "x": {}}, "cannot trade"),
        ({"all": {"children": ["x"], "currency": "USD"}, "x": {}}, "'all': no exchange rate leads from EUR to USD"),
    ],
)
def test_a_tree_that_cannot_be_added_up_is_refused_with_the_place(portfolios, words):
    with pytest.raises(ValueError, match=words):
        settings_of(currency="EUR", portfolios=portfolios)


def test_a_book_may_be_under_two_parents_that_are_apart():
    tree = Hierarchy({"firm": ["desk", "z"], "desk": ["x", "y"], "region": ["y", "z"], "x": [], "y": [], "z": []})
    assert (tree.above("y"), tree.books_of("firm")) == (["desk", "region", "firm"], ["x", "y", "z"])
    outline = " ".join(f"{depth}{name}" for depth, name in tree.outline())
    assert outline == "0firm 1desk 2x 2y 1z 0region 1y 1z"


def test_no_depth_is_too_great():
    tree = Hierarchy({str(depth): [str(depth + 1)] * (depth < 1200) for depth in range(1201)})
    assert (tree.books_of("0"), len(tree.above("1200"))) == (["1200"], 1200)


def test_a_graph_is_taken_just_if_no_two_paths_join_the_same_ends():
    random, taken = np.random.default_rng(0), 0
    for _ in range(300):
        is_child = (random.random((6, 6)) < 0.13).astype(int)
        paths = sum(np.linalg.matrix_power(is_child, length) for length in range(1, 13))
        children = {str(row): list(map(str, np.flatnonzero(flags))) for row, flags in enumerate(is_child)}
        if paths.max() > 1:
            with pytest.raises(ValueError, match=r"cycle|twice"):
                Hierarchy(children)
            continue
        tree = Hierarchy(children)
        taken += 1
        for column in range(6):
            assert sorted(tree.above(str(column))) == list(map(str, np.flatnonzero(paths[:, column])))
    assert 50 < taken < 250
