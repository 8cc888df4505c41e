import json
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.broker import free_port
from tests.support.stack import COMMAND, eventually, get, metric, volstream
from volstream.config import demo
from volstream.models import fit_covariance, fit_volatility

FOLDER = Path(demo.__file__).parent
ECB = FOLDER / "ecb_euro_prices.csv"


@pytest.fixture
def recent_ecb(tmp_path):
    """Its last six years."""
    pd.read_csv(ECB).tail(1500).to_csv(path := tmp_path / "ecb.csv", index=False)
    return path


def demo_until_its_first_refit_after_the_franc():
    lines, has_jumped = [], False
    with subprocess.Popen([COMMAND, "demo", "--fast"], stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            lines.append(line)
            has_jumped = has_jumped or line.startswith("2015-01-16")
            if has_jumped and re.search(r"model (?!1 )", line):
                break
        process.send_signal(signal.SIGINT)
        process.stdout.read()
    assert process.returncode == 0
    return "".join(lines)


@pytest.mark.parametrize("to_the_end", [False, pytest.param(True, marks=pytest.mark.soak)])
def test_the_fast_demo_prints_plain_lines_with_the_credit_the_franc_alert_and_refits(to_the_end):
    """`.ci/run` also plays it to its end."""
    output = volstream("demo", "--fast").stdout if to_the_end else demo_until_its_first_refit_after_the_franc()
    assert "Source: European Central Bank" in output
    assert "2015-01-15  ALERT desk lost 64,017" in output
    assert int(re.findall(r"model (\d+)", output)[-1]) > 1
    assert "\x1b" not in output


def test_the_demo_draws_a_table_on_a_terminal_serves_metrics_and_stops_on_ctrl_c():
    (screen, terminal), address = pty.openpty(), f"127.0.0.1:{free_port()}"
    command, environment = [COMMAND, "demo", "--listen", address], {**os.environ, "TERM": "xterm", "COLUMNS": "80"}
    with subprocess.Popen(command, stdout=terminal, env=environment) as process:
        os.close(terminal)
        try:
            drawn = b""
            while b"NOK" not in drawn:
                drawn += os.read(screen, 1 << 16)
            labels = {"universe": "fx", "portfolio": "desk", "confidence": "0.99"}
            name = "volstream_portfolio_value_at_risk"
            assert eventually(lambda: metric(get(f"http://{address}/metrics")[1], name, **labels)) > 1000
        finally:
            process.send_signal(signal.SIGINT)
            with pytest.raises(OSError, match="Input/output"):
                list(iter(lambda: os.read(screen, 1 << 16), None))
    assert b"VaR 99%" in drawn
    assert process.returncode == 0


def test_fit_prints_what_the_library_finds(recent_ecb):
    fit = fit_volatility(np.log(pd.read_csv(recent_ecb).GBP).diff(), "garch")
    report = json.loads(volstream("fit", recent_ecb, "--volatility", "garch", "--covariance", "ccc", "--json").stdout)
    assert report["assets"]["GBP"]["params"] == pytest.approx(fit.params, rel=1e-5)
    assert report["covariance"]["matrix"][2][2] == pytest.approx(fit.state().variance, rel=1e-5)
    assert (
        f"{fit.value_at_risk():.3%}" in volstream("fit", recent_ecb, "--volatility", "garch", "--symbol", "GBP").stdout
    )


def test_fit_reports_the_diagonal_of_a_model_without_margins_and_its_inference(recent_ecb):
    returns = np.log(pd.read_csv(recent_ecb)[["USD", "GBP"]]).diff()[1:]
    fit = fit_covariance(returns, "single-index", benchmark="USD", mean="constant")
    options = ["fit", recent_ecb, "--symbol=USD", "--symbol=GBP", "--covariance=single-index", "--benchmark=USD"]
    report = json.loads(volstream(*options, "--mean=constant", "--json").stdout)
    assert report["assets"]["GBP"]["variance"] == pytest.approx(fit.state().covariance()[1, 1], rel=1e-4)
    assert report["assets"]["GBP"]["risk"][1]["value_at_risk"] == pytest.approx(fit.value_at_risk()["GBP"], rel=1e-4)
    assert report["covariance"]["std_errors"]["mu[GBP]"] == pytest.approx(returns.GBP.sem(), rel=1e-2)
    assert "Two-stage errors are not given" in volstream(*options).stdout
    assert "half-life" in volstream("fit", recent_ecb, "--symbol=USD", "--volatility=egarch", "--summary").stdout


def test_the_service_loads_no_heavy_library_before_it_needs_one():
    code = "import sys, volstream.connectors.kafka.service; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert loaded & {"numba", "pandas", "pyarrow", "scipy.optimize", "scipy.stats", "statsmodels"} == {"numba"}


def test_check_and_help_do_not_load_numba():
    for arguments in (["--help"], ["check", FOLDER / "demo.toml"]):
        done = subprocess.run([sys.executable, "-X", "importtime", COMMAND, *arguments], capture_output=True, text=True)
        assert done.returncode == 0
        assert "pydantic" in done.stderr
        assert "numba" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "absent.toml"], "absent.toml: No such file"),
        (["check", "history.toml"], "absent.csv: No such file"),
        (["run", "history.toml"], "absent.csv: No such file"),
        (["fit", "short.csv"], "too_short"),
        (["fit", ECB, "--symbol", "UDS"], "did you mean 'USD'"),
        (["fit", ECB, "--volatility", "figarch"], "--volatility: unknown volatility model"),
        (["fit", ECB, "--covariance", "single-index"], "set --benchmark"),
        (["replay", FOLDER / "demo.toml", "short.csv"], "no price for any of"),
        (["replay", FOLDER / "demo.toml", ECB, "--out", "absent/out.jsonl"], "choose another --out"),
        (["replay", "other.toml", "short.csv", "--out", "short.csv"], "would overwrite an input"),
    ],
)
def test_bad_input_exits_2_with_one_message(tmp_path, arguments, message):
    (tmp_path / "short.csv").write_text("date,A\n2024-01-02,1\n2024-01-03,2\n")
    (tmp_path / "other.toml").write_text('[universes.u]\nsymbols = ["A"]\n')
    (tmp_path / "history.toml").write_text('[universes.u]\nsymbols = ["A"]\nhistory = "absent.csv"\n')
    done = volstream(*arguments, status=2, cwd=tmp_path)
    assert (done.stdout, len(done.stderr.splitlines())) == ("", 1)
    assert message in done.stderr


def test_feed_without_a_broker_says_so(tmp_path):
    (tmp_path / "risk.toml").write_text(
        f'kafka.bootstrap_servers = "127.0.0.1:{free_port()}"\nuniverses.u.symbols = ["USD"]'
    )
    assert "took 0 of 57136 prices" in volstream("feed", tmp_path / "risk.toml", ECB, status=1).stderr
