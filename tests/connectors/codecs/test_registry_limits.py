import json
import random
import subprocess
import sys
from pathlib import Path

from tests.fuzz import fuzz_frames


def test_the_limits_on_size_and_nesting_hold_under_a_cap_on_memory():
    command = [sys.executable, "-m", "tests.support.hostile_frames"]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert len(report["results"]) == report["attacks"] > 30, done.stderr
    for name, result in report["results"].items():
        assert result["expected"] in result["reasons"][0], name
        assert all(result["reasons"]), name


def test_altered_frames_and_schemas_are_read_or_rejected():
    generator = random.Random(0)
    reasons = [reason for _ in range(400) for reason in fuzz_frames(generator.randbytes(generator.randrange(40)))]
    assert reasons.count(None) > 50
    assert len(set(reasons)) > 50
