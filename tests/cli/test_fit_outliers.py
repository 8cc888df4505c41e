import json

import numpy as np
import pandas as pd
import pytest

from tests.support.series import simulate, to_prices
from tests.support.stack import volstream


@pytest.mark.parametrize("covariance", ["dcc", "cholesky"])
def test_fit_names_the_return_that_it_leaves_out_and_still_forecasts_from_it(tmp_path, covariance):
    returns = simulate(600, 2, seed=3)
    returns[570, 0] = np.log(0.01)
    dates = pd.date_range("2020-01-01", periods=601, name="date")
    pd.DataFrame(to_prices(returns), dates, ["A", "B"]).to_csv(tmp_path / "prices.csv")

    done = volstream("fit", tmp_path / "prices.csv", "--covariance", covariance, "--json", "--doubtful", "keep")
    _, note = done.stderr.splitlines()
    assert note.startswith(f"A: the estimation left out the log return of -4.605 on {dates[571]:%Y-%m-%d}")
    report = json.loads(done.stdout)
    assert report["assets"]["A"]["volatility"] > 0.05
    assert report["covariance"]["matrix"][0][0] == pytest.approx(report["assets"]["A"]["variance"])
