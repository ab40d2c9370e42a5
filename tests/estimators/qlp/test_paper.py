"""Ruzicka's (2024) application, against R's quantreg, HiGHS and the paper."""

import numpy as np
import pytest
from helpers import complete, lagged, outcome, rho, table

import bayesqlp as bq

TAUS = [0.1, 0.25, 0.5, 0.75, 0.9]


@pytest.fixture(scope="module")
def gar(paper_data):
    return paper_data("us_gar_quarterly", end="2015Q4").rename(columns={"gdp_growth": "y", "nfci": "x"})


def model(gar, **options):
    return bq.QLP(gar, response="y", shock="x", variables=["y", "x"], quantiles=TAUS, **options)


def losses(gar, estimate, tau, kind):
    blocks = [complete(lagged(gar, 4), outcome(gar["y"], h, kind)) for h in range(21)]
    return np.array([rho(y - x @ b, tau).sum() for (x, y), b in zip(blocks, table(estimate, tau), strict=True)])


def test_qlp_matches_quantreg(gar, reference):
    estimate = model(gar).fit(covariance="iid")
    for tau, rows in reference("qlp_gdp_nfci.csv").groupby("quantile"):
        np.testing.assert_allclose(losses(gar, estimate, tau, "level")[1:], rows["check_loss"], rtol=1e-8)
        np.testing.assert_allclose(table(estimate, tau)[1:, -1], rows["estimate"], atol=1e-6)
        np.testing.assert_allclose(table(estimate, tau, "std_error")[1:, -1], rows["se_powell_iid"], rtol=1e-6)


@pytest.mark.parametrize(("kind", "penalty"), [("level", 8), ("cumulative", 32)])
def test_sqlp_matches_highs_and_bic_the_paper(gar, reference, kind, penalty):
    estimate = model(gar, outcome=kind, smooth=bq.Smooth("bic")).fit()
    assert estimate.penalty == penalty
    nu = (gar["x"] - gar["x"].mean()).abs().mean()
    for tau, rows in reference("sqlp_gdp_nfci.csv").query("outcome == @kind").groupby("quantile"):
        path = table(estimate, tau)[:, -1]
        rough = np.abs(np.diff(path, 3)).sum() + 100 * abs(path[-1] - path[-2])
        objective = losses(gar, estimate, tau, kind).sum() + penalty * nu * rough
        assert objective == pytest.approx(rows["objective"].iloc[0], rel=1e-8)
        np.testing.assert_allclose(path, rows["estimate"], atol=1e-3)


def test_one_lag_flips_the_sign_in_the_upper_tail(gar):
    with pytest.warns(bq.CoverageWarning, match=r"serially correlated|unit root"):
        without = model(gar, lags=0, horizon=1).fit()
    assert table(without, 0.9)[1, -1] == pytest.approx(0.23, abs=0.005)
    assert table(model(gar, lags=1, horizon=1).fit(), 0.9)[1, -1] == pytest.approx(-2.08, abs=0.005)
