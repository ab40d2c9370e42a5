"""Options and inputs that gave contradictory numbers together, or were ignored or refused without cause."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, QUICK, qlp
from numpy.testing import assert_allclose

import bayesqlp as bq


def narrative(periods=600):
    """A skewed shock that is zero in 69% of periods. Its positive values have a slope of 2, its negative ones none."""
    rng = np.random.default_rng(0)
    sizes = np.where(rng.random(periods) < 0.6, rng.exponential(3, periods), -rng.exponential(0.5, periods))
    x = sizes * (rng.random(periods) < 0.31)
    return pd.DataFrame({"x": x, "y": 2 * np.maximum(x, 0) + 0.1 * rng.standard_normal(periods)})


@pytest.mark.filterwarnings("ignore:The shock departs", "ignore:The hit rates")
def test_a_sparse_shock_splits_at_its_own_zero():
    options = {"response": "y", "shock": "x", "lags": 0, "horizon": 0, "quantiles": 0.5}
    with pytest.warns(bq.CoverageWarning, match=r"zero in \d\d% of periods.*state='own_sign'"):
        bq.QLP(narrative(), state="sign", **options)
    slopes = bq.QLP(narrative(), state="own_sign", **options).fit(covariance="factored").irf()
    assert list(slopes["state"]) == ["negative", "positive", "difference"]
    assert_allclose(slopes["estimate"], [0, 2, 2], atol=0.05)
    with pytest.raises(bq.DataError, match="'x' is negative in only 0 periods"):
        bq.QLP(narrative().abs(), state="own_sign", **options)


def test_a_column_named_own_sign_is_still_a_regime(data):
    assert qlp(data.assign(own_sign=data["x"].shift(3)), state="own_sign", quantiles=0.5).state == bq.State("own_sign")


def test_a_forecast_says_what_it_leaves_out(data):
    with pytest.warns(bq.BayesQLPWarning, match=r"leaves out y at the origin.*put x last"):
        forecast = qlp(data, variables=None).fit().forecast()
    assert "leaves out y at the origin" in " ".join(forecast.summary().split())
    assert "leaves out" not in qlp(data).fit().forecast().summary()


@pytest.mark.parametrize("estimator", [bq.QLP, bq.GQLP])
@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_an_impact_that_the_ordering_fixes_is_known_without_lags(data, estimator):
    options = {"shock": "x", "variables": ["y", "x"], "lags": 0, "horizon": 2, "outcome": "long_difference"}
    impact = estimator(data, response=["y", "x"], **options).fit(covariance="factored").irf().query("horizon == 0")
    assert_allclose(impact[BOUNDS], np.repeat([0, 1], 3)[:, None] * np.ones(3))


@pytest.mark.parametrize("levels", [[1, 2, 3, 4], ["winter", "spring", "summer", "autumn"]])
def test_a_categorical_control_enters_as_dummies(data, levels):
    season = pd.Categorical(np.resize(levels, len(data)), categories=[*levels, levels[0] * 9])
    data = data.assign(season=season, y=data["y"] + np.resize([0, 5, -3, 1], len(data)))
    by_hand = pd.get_dummies(data["season"], prefix="season", prefix_sep="=", dtype=float).iloc[:, 1:4]
    expected = qlp(data.join(by_hand), controls=list(by_hand), quantiles=0.45).fit().coefficients()
    model = qlp(data, controls="season", quantiles=0.45)
    pd.testing.assert_frame_equal(model.fit().coefficients(), expected)
    if isinstance(levels[0], str):
        as_words = qlp(data.astype({"season": str}), controls="season", quantiles=0.45)
        assert_allclose(as_words.fit().irf()["estimate"], model.fit().irf()["estimate"], atol=1e-9)
    assert len(model.placebo(2, methods="factored", n_jobs=1, seed=1).table()) == 6


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda data: qlp(data, knots=3, region="simplex"), "knots=3 and region='simplex' have no effect without nonc"),
        (lambda data: qlp(data, noncrossing=True, scale="common"), "scale='common' has no effect under noncrossing"),
        (lambda data: qlp(data, max_lags=3), "max_lags=3 has no effect unless lags names a criterion"),
        (lambda data: bq.GQLP(data, response="y", shock="x", max_lags=3), "max_lags=3 has no effect"),
        (lambda data: bq.QuantileSVAR(data, variables=["y", "x"], shock="x", max_lags=3), "max_lags=3 has no effect"),
        (lambda data: bq.SQVAR(data, variables=["y", "x"], priors="flat", shrinkage=3), "shrinkage=3.0 has no effect"),
        (lambda data: bq.Smooth(8, folds=5), "folds=5 has no effect"),
        (lambda data: qlp(data).fit(replications=50), "replications=50 has no effect without bands="),
        (lambda data: qlp(data).fit(block_length=5), "block_length=5 has no effect"),
        (
            lambda data: qlp(data).fit(bands="block_bootstrap", replications=20, covariance="factored"),
            "covariance='factored' has no effect on a bootstrap",
        ),
        (
            lambda data: bq.GQLP(data, response="y", shock="x", horizon=0, quantiles=0.5).fit(
                bands="block_bootstrap", replications=20, covariance="factored"
            ),
            "covariance='factored' has no effect on a bootstrap",
        ),
    ],
)
def test_an_option_without_effect_says_so(data, build, named):
    with pytest.warns(bq.BayesQLPWarning, match=named):
        build(data)


def test_a_selected_kind_is_the_one_that_later_questions_are_about(data):
    estimate = bq.QuantileSVAR(data, variables=["y", "x"], shock="x", lags=1, horizon=3).fit()
    with pytest.raises(bq.SpecificationError, match="minus_mean is defined for kind='qirf2'"):
        estimate.select("qirf1").irf(minus_mean=True)
    pd.testing.assert_frame_equal(estimate.select("qirf1").select().irf(), estimate.irf(kind="qirf1"))


@pytest.fixture(scope="module")
def gaussian_system():
    data = bq.simulate.gaussian_var().sample(1500, seed=2)
    return bq.SQVAR(data, variables=["y", "x"], penalty=0, knots=2, quantile_grid=15, region="data").fit()


def test_a_scenario_takes_the_ranks_that_the_result_gives(gaussian_system):
    ranks = gaussian_system.ranks().loc[100:103]
    given = gaussian_system.scenario(ranks, horizon=3, origin=99)
    pd.testing.assert_frame_equal(given, gaussian_system.scenario(100, horizon=3))
    extremes = gaussian_system.scenario(pd.DataFrame({"y": [0.0, 1.0]}), horizon=1).query("response == 'y'")
    assert np.isfinite(extremes["estimate"]).all() and extremes["estimate"].iloc[0] < -2
    with pytest.raises(bq.SpecificationError, match=r"Did you mean 0.05"):
        gaussian_system.scenario({"y": [5]})


def test_a_fixed_rank_narrows_the_tails_and_a_shift_does_not(gaussian_system):
    options = {"horizon": 2, "quantiles": [0.05, 0.95], "paths": 4096}
    with pytest.warns(bq.BayesQLPWarning, match=r"removes its uncertainty.*kind='shift'"):
        fixed = gaussian_system.girf("x", 0.5, **options).query("response == 'x' and horizon == 0")
    assert_allclose(
        fixed["estimate"],
        np.array([1.645, -1.645]) * gaussian_system.innovation_covariance().iloc[1, 1] ** 0.5,
        rtol=0.1,
    )
    assert_allclose(gaussian_system.girf("x", 0.5, kind="shift", **options)["estimate"], 0, atol=0.06)
    mean = gaussian_system.girf("x", 0.05, horizon=2, paths=4096).set_index(["response", "horizon"])["estimate"]
    shifted = gaussian_system.girf("x", 0.05, kind="shift", **options).join(mean.rename("mean"), on=mean.index.names)
    assert_allclose(shifted["estimate"], shifted["mean"], atol=0.2)


def test_an_instrument_with_regular_gaps_is_named():
    data = bq.simulate.simultaneous_svar().sample(300, seed=1)
    data.loc[data.index[::3], "z"] = np.nan
    options = {"response": "y", "shock": "x", "instrument": "z", "horizon": 2, "quantiles": 0.5}
    with pytest.raises(bq.DataError, match=r"'z' is missing in 100 periods.*instrument_lags=0"):
        bq.QLPI(data, **options)
    assert np.isfinite(bq.QLPI(data, instrument_lags=0, **options).fit().irf()["estimate"]).all()


@pytest.mark.parametrize("name", ["state", "state weight"])
def test_a_state_column_may_be_named_state(data, tmp_path, name):
    regime = data["x"].shift(2).fillna(0)
    expected = qlp(data.assign(regime=regime), state="regime", quantiles=0.5).fit()
    qlp(data.assign(**{name: regime}), state=name, quantiles=0.5).fit().save(tmp_path / "result.nc")
    result = bq.load(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(result.irf(), expected.irf())
    pd.testing.assert_frame_equal(result.forecast(shock=2).quantiles(), expected.forecast(shock=2).quantiles())


def moment_model(estimator, data, **options):
    instrument = {"instrument": "z"} if estimator is bq.QLPI else {"instrument": "z", "grid": 101}
    return estimator(data, **{"response": "y", "shock": "x", "horizon": 1, "quantiles": 0.5} | instrument | options)


@pytest.mark.parametrize("estimator", [bq.QLPI, bq.GQLP])
def test_moment_estimators_select_the_lags_of_their_var(estimator):
    from statsmodels.tsa.api import VAR

    two_lags = bq.simulate.gaussian_var([[1, 0], [-0.2, 1]], [[[0.6, -0.2], [0, 1.0]], [[-0.1, -0.3], [0, -0.5]]])
    data = two_lags.sample(400, seed=1).eval("z = x")
    data["z"] += np.random.default_rng(0).standard_normal(400)
    selected = moment_model(estimator, data, lags="bic", max_lags=5).fit(covariance="factored")
    assert selected.lags == VAR(data[["x", "y"]].to_numpy()).select_order(5).bic == 2
    given = moment_model(estimator, data, lags=2).fit(covariance="factored")
    pd.testing.assert_frame_equal(selected.irf(), given.irf())


@pytest.fixture(scope="module")
def two_regimes():
    """The endogenous shock's effect on impact is 0.5 in the low state and 2 in the high one."""
    rng = np.random.default_rng(1)
    z, common, own = rng.standard_normal((3, 1200))
    slack = (np.sin(np.arange(1200) / 9) > 0) * 1.0
    x = z + common
    return pd.DataFrame({"z": z, "x": x, "y": (0.5 + 1.5 * np.roll(slack, 1)) * x + common + own, "slack": slack})


@pytest.mark.parametrize("estimator", [bq.QLPI, bq.GQLP])
def test_moment_estimators_take_a_state(estimator, two_regimes, tmp_path):
    model = moment_model(estimator, two_regimes, lags=1, state="slack")
    model.sample(**QUICK | {"draws": 1000, "check": True}).save(tmp_path / "posterior.nc")
    posterior = bq.load(tmp_path / "posterior.nc")
    estimate = model.fit(covariance="factored")
    assert posterior.seed == QUICK["seed"] and posterior.specification["state"]["only"] is None
    for result in (estimate, posterior):
        impact = result.irf(0.99).query("horizon == 0").set_index("state")
        assert (impact["lower"] < [0.5, 2, 1.5]).all() and (impact["upper"] > [0.5, 2, 1.5]).all()
        widths = impact["upper"] - impact["lower"]
        assert widths["difference"] == pytest.approx(np.hypot(widths["low"], widths["high"]), rel=0.2)
        assert list(result.coefficients()["state"].unique()) == result.states == ["low", "high", "difference"]
        assert list(result.hit_rates()["state"].unique()) == ["low", "high"]
        assert result.select("high").first_stage["f_statistic"] > 100
        with pytest.raises(bq.SpecificationError, match="belongs to one state"):
            result.select("difference").hit_rates()
    assert len(bq.compare(posterior, estimate).plot().axes) == 3
    assert len(posterior.diagnostics()) == 6

    alone = model.replace(state=bq.State("slack", only="high"))
    assert_allclose(alone.fit(covariance="factored").irf()[BOUNDS], estimate.select("high").irf()[BOUNDS])
    with pytest.raises(bq.SpecificationError, match="only='low'"):
        model.to_pymc()
    with pytest.raises(bq.SpecificationError, match="Signs and transitions are for QLP"):
        model.replace(state="sign")
