import pytest

from volstream.models.risk.dominance import ParametricTails
from volstream.models.volatility import tail_floor


@pytest.fixture(autouse=True)
def without_the_rules_that_the_release_lacked(monkeypatch):
    """The cases' short windows often give a nu near 2, and their books are often nearly all in one asset.

    The release was wrong in both. With those two rules switched off, all the rest can still be compared.
    """
    monkeypatch.setattr(tail_floor, "_LEAST_MEAN_SQUARE", 0.0)
    own_less_joint = ParametricTails._own_less_joint
    monkeypatch.setattr(ParametricTails, "_own_less_joint", lambda *arguments: 0 * own_less_joint(*arguments))
