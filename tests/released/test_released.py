"""What users wrote against a release, and stored with it, gives what it gave.

`samples/` holds a few recorded cases, abridged. `make soak` records many more from the release itself, in whole.
"""

import json

import pytest

from tests.released import public
from tests.released.checks import check_replay, check_restarts
from tests.released.recordings import SAMPLES, assert_same, read_recording, unpack

# On the machine that recorded them they agree to 1e-12. On another kind, a search for a fit can end a step apart.
TOLERANCE = 1e-4
RECORDED = json.loads((SAMPLES / "public.json").read_text())


@pytest.fixture(params=sorted(SAMPLES.glob("*.tar.xz")), ids=lambda path: path.name[:3])
def case(request, tmp_path):
    unpack(request.param, tmp_path)
    return tmp_path


def test_a_file_of_records_gives_the_releases_messages(case):
    check_replay(case, TOLERANCE)


@pytest.mark.parametrize("from_own_state", [False, True], ids=["from its state", "from today's"])
def test_a_restart_in_mid_bar_and_mid_refit_goes_on_as_the_release_did_even_under_other_settings(case, from_own_state):
    """A refit by the clock is never pending between two records of a replay."""
    (cut,) = read_recording(case)["cuts"].values()
    assert cut["in_refit"] == ("every_bars" in (case / "settings.toml").read_text().partition("refit =")[2][:20])
    check_restarts(case, TOLERANCE, from_own_state)


def test_every_released_function_method_and_option_is_there_with_its_arguments():
    found = public.callables()
    for name, arguments in RECORDED["callables"].items():
        assert [each for each in found[name] if each in arguments] == arguments, name


def test_the_commands_and_what_if_answer_as_they_did(tmp_path):
    unpack(SAMPLES / "004.tar.xz", tmp_path)
    assert_same(public.answers(tmp_path), RECORDED["answers"], TOLERANCE)
