"""Faults of every kind on three brokers. `make storm` runs a thousand."""

import pytest

from tests.storm.faults import SHARES, run_storm


@pytest.mark.alone
def test_three_dozen_faults_change_no_result_and_a_rolling_restart_restarts_no_universe(java, tmp_path):
    report = run_storm(tmp_path, count=36, seed=1)
    assert (report.faults.total(), set(report.faults)) == (36, set(SHARES))
    assert report.restarts["worker killed"] > 0
    assert report.restarts["rolling restart"] == 0
