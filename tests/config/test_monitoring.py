"""The shipped rules and dashboard, on made-up series."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def promtool_test(path):
    if not shutil.which("promtool"):
        pytest.skip("needs promtool")
    subprocess.run(["promtool", "test", "rules", path], check=True)


def test_each_rule_is_quiet_and_then_fires():
    promtool_test(ROOT / "tests/config/rules_test.yml")


def test_the_runbook_has_a_row_for_each_rule():
    rules = re.findall(r"- alert: (\w+)", (ROOT / "config/prometheus/rules.yml").read_text())
    assert re.findall(r"^\| `(\w+)`", (ROOT / "docs/runbook.md").read_text(), re.M) == rules


@pytest.mark.parametrize(("counter", "label"), [("alerts_total", "kind"), ("refits_total", "outcome")])
def test_the_dashboard_counts_each_event_once_across_changes_of_owner(counter, label, tmp_path):
    dashboard = json.loads((ROOT / "config/grafana/dashboards/volstream.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    (query,) = [each.replace("$universe", ".*") for each in queries if counter in each]

    series = []
    for case, instance, counts, starts in [
        ("steady", "a", "7x9 9x10", "-9999x20"),
        ("takeover", "b", "3x9 stale", "-9999x9 stale"),
        ("takeover", "c", "_x12 1x8", "_x12 55x8"),
        ("recovery", "d", "0x4 1x15", "-9999x9 48x10"),
        ("missed_scrape", "e", "0x4 1x4 stale 1x9", "0x9 stale 0x9"),
    ]:
        worker = f'universe="u", instance="{instance}"'
        series.append({"series": f'volstream_{counter}{{{worker}, {label}="{case}"}}', "values": counts})
        series.append({"series": f"volstream_counters_start_timestamp_seconds{{{worker}}}", "values": starts})
    totals = {"steady": 2, "takeover": 1, "recovery": 2, "missed_scrape": 1}
    samples = [{"labels": f'{{{label}="{case}"}}', "value": total} for case, total in totals.items()]
    check = {"expr": query, "eval_time": "100s", "exp_samples": samples}
    test = {"interval": "5s", "input_series": series, "promql_expr_test": [check]}
    (tmp_path / "test.yml").write_text(json.dumps({"tests": [test]}))
    promtool_test(tmp_path / "test.yml")


def test_the_manuals_sum_counts_each_book_once_and_the_dashboard_lists_notes(tmp_path):
    (total,) = re.findall(r"```promql\n(.*?)\n```", (ROOT / "docs/firm.md").read_text())
    dashboard = json.loads((ROOT / "config/grafana/dashboards/volstream.json").read_text())
    (notes,) = [each["expr"] for panel in dashboard["panels"] for each in panel["targets"] if "_note" in each["expr"]]
    figures = {'portfolio_note{universe="u", portfolio="x", note="why"}': 1}
    for universe, name, children, value in [("u", "all", 2, 7), ("u", "x", 0, 3), ("u", "y", 0, 4), ("v", "x", 0, 5)]:
        labels = f'{{universe="{universe}", portfolio="{name}"}}'
        figures |= {f"portfolio_children{labels}": children, f"portfolio_value{labels}": value}
    expected = {
        total: {'{universe="u"}': 7, '{universe="v"}': 5},
        notes.replace("$universe", ".*"): {'{universe="u", portfolio="x", note="why"}': 1, '{universe="v"}': 0},
    }
    checks = [
        {"expr": query, "exp_samples": [{"labels": labels, "value": value} for labels, value in samples.items()]}
        for query, samples in expected.items()
    ]
    series = [{"series": f"volstream_{name}", "values": str(value)} for name, value in figures.items()]
    (tmp_path / "test.yml").write_text(json.dumps({"tests": [{"input_series": series, "promql_expr_test": checks}]}))
    promtool_test(tmp_path / "test.yml")
