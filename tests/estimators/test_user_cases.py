"""The troubles of test_user_cases.py, for each of the six estimators."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, QUICK, has_one_shock

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
PROJECTIONS = ["QLP", "QLPI", "GQLP"]
WITH_A_SHOCK = [*PROJECTIONS, "QuantileSVAR"]
SHORT = QUICK | {"draws": 40, "tune": 100, "thin": 1}


def build(kind, data, y="y", **options):
    shocked = {"response": y, "shock": "x", "lags": 1, "horizon": 2}
    usual = {
        "QLPI": shocked | {"instrument": "z", "grid": 21},
        "QuantileSVAR": shocked | {"variables": ["x", y]},
        "IVXQR": {"response": y, "predictors": ["x"]},
        "SQVAR": {"variables": [y, "x"], "knots": 1, "quantile_grid": 8, "penalty": 0},
    }
    return getattr(bq, kind)(data, **{"quantiles": [0.25, 0.5]} | usual.get(kind, shocked) | options)


def with_another(kind, name):
    """The options that add a column to the regressors."""
    return {"IVXQR": {"predictors": ["x", name]}, "SQVAR": {"variables": ["y", "x", name]}}.get(
        kind, {"controls": {name: [0, 1]}}
    )


def fit(model):
    return model.fit(bands="closed_form") if isinstance(model, bq.GQLP) else model.fit()


def slopes(result):
    """Of y on x."""
    if has_one_shock(result):
        return result.irf().query("response == 'y'")
    return result.coefficients().query("response == 'y' and term.str.startswith('x')")


def words(result):
    return " ".join(result.summary().split())


@pytest.fixture(params=[*WITH_A_SHOCK, "IVXQR", "SQVAR"])
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def sample():
    return (
        bq.simulate.simultaneous_svar().sample(200, seed=3).set_axis(pd.period_range("1970Q1", periods=200, freq="Q"))
    )


@pytest.mark.parametrize("kind", WITH_A_SHOCK)
def test_the_response_is_the_shock_itself(kind, sample):
    model = build(kind, sample, response="x")
    for result in (fit(model), model.sample(**SHORT)):
        assert (result.irf().query("horizon == 0")[BOUNDS] == 1).all(axis=None) and "zero width" in words(result)


@pytest.mark.parametrize("kind", PROJECTIONS)
def test_a_cumulated_growth_rate_is_the_long_difference_of_its_level(kind, sample):
    options = {"variables": ["x"], "controls": {"y": 1}}
    summed = build(kind, sample, outcome="cumulative", **options)
    differenced = build(kind, sample.assign(level=sample["y"].cumsum()), "level", outcome="long_difference", **options)
    np.testing.assert_allclose(fit(summed).irf()[BOUNDS], fit(differenced).irf()[BOUNDS], atol=1e-4)


def test_short_samples_thin_tails_and_bad_quantiles(kind, sample):
    with pytest.raises(bq.DataError, match=r"Too few observations.* of 9 rows"):
        build(kind, sample[:9])
    if kind in PROJECTIONS:
        with pytest.raises(bq.DataError, match="largest horizon that works"):
            build(kind, sample[:55], horizon=48)
    with pytest.warns(bq.CoverageWarning, match=r"1\.0 at tau = 0\.01"):
        build(kind, sample[:100], quantiles=0.01)
    for tau in (0, 1, float("nan"), 10):
        with pytest.raises(bq.SpecificationError, match="strictly between 0 and 1" + ".*0.1" * (tau == 10)):
            build(kind, sample, quantiles=tau)
    assert build(kind, sample, quantiles=[0.5, 0.25, 0.5]).quantiles == (0.25, 0.5)


def test_bad_columns_dates_and_names_are_named(kind, sample):
    spoilt = sample.astype(object)
    spoilt.iloc[5, 0] = "?"
    for data, options, message in [
        (sample.assign(c=2.0), with_another(kind, "c"), "'c' is constant"),
        (sample.assign(c=3 * sample["x"]), with_another(kind, "c"), "collinear.*'c"),
        (sample, with_another(kind, "yy"), "Did you mean 'y'"),
        (sample, {"quantile": 0.5}, "Did you mean 'quantiles'"),
        (spoilt, {}, "'x' has text in row 1971Q2"),
        (spoilt.replace("?", np.inf), {}, "'x' is infinite in row 1971Q2"),
        (pd.concat([sample, sample[10:11]]), {}, "1972Q3 appears more than once"),
        (pd.concat([sample, sample]), {}, "several countries"),
    ]:
        with pytest.raises(bq.BayesQLPError, match=message):
            build(kind, data, **options)


def test_units_order_gaps_and_trading_days(kind, sample):
    expected = slopes(fit(build(kind, sample)))[BOUNDS]
    days = pd.bdate_range("2001-01-01", periods=202).delete([10, 50])
    for data, factor in [
        (sample[::-1], 1),
        (sample.set_axis(days), 1),
        (sample + 1e6, 1),
        (sample * [1e-6, 1e9, 1], 1e15),
    ]:
        np.testing.assert_allclose(slopes(fit(build(kind, data)))[BOUNDS] / factor, expected, atol=1e-4)
    blank, skipped = (
        fit(build(kind, data))
        for data in (sample.mask(sample["x"].eq(sample["x"].iloc[70]), axis=0), sample.drop(sample.index[70]))
    )
    assert slopes(blank).equals(slopes(skipped)) and "2 rows dropped for missing values" in words(blank)


def test_binary_shocks_ties_and_an_outlier(kind, sample):
    for data in (sample.assign(x=1.0 * (sample["x"] > 0.8)), sample.assign(y=sample["y"].round())):
        model = build(kind, data)
        assert np.isfinite(slopes(fit(model))["estimate"]).all()
        assert np.isfinite(slopes(model.sample(**SHORT))[BOUNDS]).all(axis=None)
    spoilt = sample.copy()
    spoilt.iloc[100, 1] += 30 * sample["y"].std()
    clean, dirty = (slopes(fit(build(kind, data))).query("tau == 0.5") for data in (sample, spoilt))
    assert (dirty["estimate"] - clean["estimate"]).abs().max() < 0.25


@pytest.mark.parametrize("kind", WITH_A_SHOCK)
def test_controls_and_a_second_response(kind, sample):
    alone, joined = (fit(build(kind, sample, variables=["x", "y"], response=names)) for names in ("y", ["x", "y"]))
    np.testing.assert_allclose(slopes(alone)[BOUNDS], slopes(joined)[BOUNDS], atol=1e-9)
    # GQLP's controls belong to its probability model, not to its quantile function.
    assert "y(t-1)" in (
        words(alone) if kind == "GQLP" else set(alone.coefficients()["term"].str.replace(r"^y$", "y(t-1)", regex=True))
    )


def test_seeds_warnings_odd_names_and_files(kind, sample, tmp_path):
    name = "<b>a$b_c$ Größe"
    model = build(kind, sample.rename(columns={"y": name}), name)
    with pytest.warns(bq.ConvergenceWarning, match=r"not converged.*tau=0\.\d.*draws=\d+"):
        posterior = model.sample(**SHORT | {"check": True}, n_jobs=1)
    assert posterior.idata.posterior.equals(model.sample(**SHORT, n_jobs=2).idata.posterior)
    assert "not converged" in posterior.summary() and "<b>" not in posterior.summary().html
    posterior.plot().canvas.draw()
    for result in (posterior, fit(model)):
        result.save(tmp_path / "result.nc")
        again = bq.load(tmp_path / "result.nc")
        assert again.summary() == result.summary() and again.coefficients().equals(result.coefficients())
