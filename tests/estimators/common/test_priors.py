"""Priors meet the calibrated likelihood, which is joint over all responses, and so obey Bayes' rule."""

import pickle
from functools import partial

import numpy as np
import pytest
from helpers import QUICK, pooled, run_command
from scipy import stats

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")

MACRO = bq.datasets.load("us_macro")
SIMULATED = bq.simulate.simultaneous_svar().sample(270, seed=1)
LONG = {"draws": 3000, "chains": 2, "thin": 3, "tune": 300, "seed": 1, "check": False}
CREDIT = {"response": "gdp_growth", "shock": "credit_spread", "variables": ["gdp_growth", "credit_spread"]}

qlp = partial(bq.QLP, MACRO, **CREDIT, shock_size="std")
qlpi = partial(bq.QLPI, SIMULATED, response="y", shock="x", instrument="z", lags=1, horizon=3, grid=61)
gqlp = partial(bq.GQLP, MACRO, **CREDIT, lags=1, horizon=3, shock_size=-1)
svar = partial(bq.QuantileSVAR, MACRO, variables=["inflation", "bill_rate", "gdp_growth"], shock="bill_rate", horizon=3)
ivxqr = partial(bq.IVXQR, bq.datasets.load("us_returns"), response="excess_return", predictors="default_spread")

# name: the model, the key of its prior, and the variable that the prior is on
MODELS = {
    "qlp": (partial(qlp, lags=1, horizon=4, quantiles=0.1), "irf", "irf"),
    "qlp_tails": (partial(qlp, lags=4, horizon=4, quantiles=[0.05, 0.5], outcome="cumulative"), "irf", "irf"),
    "qlp_smoothed": (partial(qlp, horizon=8, quantiles=0.25, smooth=bq.Smooth(8)), "irf", "irf"),
    "qlp_responses": (partial(qlp, lags=2, horizon=2, response=["gdp_growth", "inflation"]), "irf", "irf"),
    "qlpi": (qlpi, "irf", "irf"),
    "qlpi_laplace": (partial(qlpi, criterion="laplace"), "irf", "irf"),
    "gqlp_laplace": (partial(gqlp, criterion="laplace"), "irf", "irf"),
    # Its slope at tau = 0.9 is ten standard errors from zero: see the test of conflicts.
    "ivxqr_laplace": (partial(ivxqr, criterion="laplace", quantiles=[0.1, 0.5]), "slopes", "slope"),
    "ivxqr": (ivxqr, "slopes", "slope"),
}


def bayes_rule(draws, location, sigma):
    """The mean and deviations under a normal prior, if the likelihood were the normal with these draws' moments."""
    covariance = np.atleast_2d(np.cov(draws.T))
    gain = covariance @ np.linalg.inv(covariance + sigma**2 * np.eye(len(covariance)))
    mean = draws.mean(axis=0)
    return mean + gain @ (location - mean), np.sqrt(np.diag(covariance - gain @ covariance))


def reweighted(draws, density):
    """The mean and deviations by importance sampling, which knows nothing of kernels or normality."""
    weights = np.prod(density(draws), axis=1)
    assert weights.sum() ** 2 / np.sum(weights**2) > 400
    return np.average(draws, axis=0, weights=weights), np.sqrt(np.diag(np.cov(draws.T, aweights=weights)))


def assert_close(draws, mean, deviations, shift, stretch):
    assert np.abs((draws.mean(axis=0) - mean) / deviations).max() < shift
    assert np.abs(draws.std(axis=0) / deviations - 1).max() < stretch


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("qlpi", "ivxqr")])
def test_a_normal_prior_as_tight_as_the_data_obeys_bayes_rule(name):
    build, key, variable = MODELS[name]
    flat = pooled(build().sample(**LONG), variable)
    unknown = np.ptp(flat, axis=0) > 0
    flat = flat[:, unknown]
    sigma = np.median(flat.std(axis=0))
    model = build(priors={key: bq.Prior("Normal", sigma=sigma)})
    chains = LONG | {"draws": 20_000} if name == "gqlp_laplace" else LONG  # one cell is nearly as wide as the prior
    draws = pooled(model.sample(**chains), variable)[:, unknown]
    assert_close(draws, *bayes_rule(flat, 0.0, sigma), shift=0.3, stretch=0.15)
    assert draws.std(axis=0).max() < sigma


def test_a_prior_far_from_the_data_warns_and_one_near_them_obeys_bayes_rule():
    model = ivxqr(criterion="laplace")
    flat = pooled(model.sample(**LONG), "slope")
    sigma = np.median(flat.std(axis=0))
    with pytest.warns(bq.CoverageWarning, match="conflicts with the data"):
        model.sample(priors={"slopes": bq.Prior("Normal", mu=15 * sigma, sigma=sigma)}, **QUICK)

    upper_tail = model.replace(quantiles=0.9)
    flat = pooled(upper_tail.sample(**LONG), "slope")
    sigma = flat.std()
    location = flat.mean() - 2 * sigma
    posterior = upper_tail.sample(priors={"slopes": bq.Prior("Normal", mu=location, sigma=sigma)}, **LONG)
    assert not posterior.warnings
    assert_close(pooled(posterior, "slope"), *bayes_rule(flat, location, sigma), shift=0.3, stretch=0.15)


@pytest.mark.parametrize("name", ["qlp", "qlpi", "gqlp_laplace", "ivxqr", "ivxqr_laplace"])
def test_a_bounded_laplace_prior_reweights_the_flat_posterior(name):
    build, key, variable = MODELS[name]
    model = build(quantiles=[0.25, 0.5]) if key == "slopes" else build(quantiles=0.25, horizon=2)
    flat = pooled(model.sample(**LONG | {"draws": 10_000}), variable)
    b = 2 * np.abs(flat).mean()
    side = np.sign(flat[:, -1].mean())
    where = {"quantiles": 0.5} if key == "slopes" else {"horizons": 2}
    prior = [bq.Prior("Laplace", b=b), bq.Sign("positive" if side > 0 else "negative", **where)]
    posterior = model.sample(priors={key: prior}, **LONG)
    is_restricted = np.arange(flat.shape[1]) == flat.shape[1] - 1
    expected = reweighted(flat, lambda draws: np.exp(-np.abs(draws) / b) * ((side * draws > 0) | ~is_restricted))
    assert_close(pooled(posterior, variable), *expected, shift=0.1, stretch=0.07)
    assert np.all(side * pooled(posterior, variable)[:, -1] > 0)


def test_a_prior_tighter_than_the_data_is_never_exceeded_and_pulls_as_it_should():
    model = MODELS["qlp"][0]()
    flat = pooled(model.sample(**LONG))
    draws = pooled(model.sample(priors={"irf": bq.Prior("Normal", sigma=0.3)}, **LONG))
    assert_close(draws, *bayes_rule(flat, 0.0, 0.3), shift=0.3, stretch=0.15)
    assert draws.std(axis=0).max() < 0.3 * 1.03


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (bq.Prior("HalfNormal", sigma=1e-3), stats.halfnorm(0, 1e-3)),
        (bq.Prior("Exponential", lam=1e3), stats.expon(0, 1e-3)),
        (bq.Prior("Uniform", lower=-2e-3, upper=-1e-3), stats.uniform(-2e-3, 1e-3)),
        (bq.Prior("TruncatedNormal", mu=1e-3, sigma=1e-3, upper=0), stats.truncnorm(-np.inf, -1, 1e-3, 1e-3)),
    ],
)
@pytest.mark.parametrize("name", ["qlp", "qlpi"])
def test_a_bounded_prior_that_drowns_the_data_is_the_posterior(name, prior, law):
    posterior = MODELS[name][0](horizon=2, quantiles=0.5, priors={"irf": prior}).sample(**LONG)
    assert stats.kstest(pooled(posterior).ravel(), law.cdf).statistic < 0.04
    for variable in ("irf", "irf_raw"):
        assert np.all(law.pdf(pooled(posterior, variable)) > 0)


def test_a_half_normal_prior_gives_a_converged_band_within_its_bound():
    posterior = qlp(horizon=4, quantiles=[0.05, 0.5]).sample(priors={"irf": bq.Prior("HalfNormal")}, seed=1)
    assert posterior.irf()["lower"].min() >= 0 and "are calibrated" in str(posterior.summary())


def test_signs_pick_their_state_response_and_horizons():
    signs = [
        bq.Sign("positive", state="low", response="gdp_growth", horizons=[1, 2]),
        bq.Sign("negative", state="high"),
    ]
    model = qlp(response=["gdp_growth", "inflation"], lags=1, horizon=3, state="unemployment", priors={"irf": signs})
    for name in ("irf", "irf_raw"):
        draws = model.sample(**QUICK).idata.posterior[name]
        assert draws.sel(state="low", response="gdp_growth", horizon=[1, 2]).min() > 0
        assert draws.sel(state="low", response="gdp_growth", horizon=3).min() < 0
        assert draws.sel(state="high").max() <= 0 < draws.sel(state="low", response="inflation").max()


@pytest.mark.parametrize(
    "build",
    [
        partial(bq.QLP, lags=2, horizon=3),
        partial(bq.QLP, lags=1, horizon=2, state="sign"),
        partial(bq.GQLP, lags=1, horizon=2, criterion="laplace"),
        partial(bq.GQLP, lags=1, horizon=2),
    ],
)
def test_a_response_and_its_copy_move_together(build):
    data = MACRO.assign(copy=MACRO["gdp_growth"] + 0.01 * np.random.default_rng(0).standard_normal(len(MACRO)))
    posterior = build(data, **CREDIT | {"response": ["gdp_growth", "copy"]}, quantiles=[0.1, 0.5]).sample(**QUICK)
    draws = posterior.idata.posterior["irf"].sel(horizon=1).transpose("response", "tau", ...).to_numpy()
    assert min(np.corrcoef(draws[:, q].reshape(2, -1))[0, 1] for q in range(2)) > 0.95


def test_the_ratio_of_a_response_to_its_copy_is_one():
    data = MACRO.assign(copy=MACRO["gdp_growth"] + 0.01 * np.random.default_rng(0).standard_normal(len(MACRO)))
    model = bq.QLP(data, **CREDIT | {"response": ["gdp_growth", "copy"]}, lags=1, horizon=1, quantiles=0.1)
    posterior = model.sample(seed=1)
    with pytest.warns(bq.BayesQLPWarning, match="undefined"):  # on impact
        ratio = posterior.ratio("copy", "gdp_growth").query("horizon == 1")
    assert 0.97 < ratio["lower"].item() < ratio["upper"].item() < 1.03


def test_a_tight_prior_on_an_svars_slopes_holds_for_the_mean_too():
    model = svar(lags=4, quantiles=[0.1, 0.5], priors={"slopes": bq.Prior("Normal", sigma=0.001)})
    posterior = model.sample(**QUICK | {"draws": 500})
    impact = posterior.irf().query("horizon == 0 and tau == 0.5")["estimate"]
    width = 1.645 * 0.001 * np.linalg.norm(impact)  # one step ahead, the response is the slopes times the impact
    for kind in ("qirf1", "qirf2", "mean"):
        bands = posterior.irf(kind=kind).set_index("horizon")[["lower", "upper"]]
        np.testing.assert_allclose(np.diff(bands.loc[1]) / 2, width, rtol=0.15)
        assert bands.drop(0).abs().max().max() < 0.015  # the data pull a persistent series by a deviation or two
    with pytest.warns(bq.CoverageWarning, match="moves a slope by"):  # the bill rate's own, from about one to zero
        difference = posterior.irf(minus_mean=True).query("horizon > 0")
    assert difference["estimate"].abs().max() < 0.015
    difference = difference.query("response != 'bill_rate'")
    assert ((difference["lower"] < 0) & (difference["upper"] > 0)).all()
    assert posterior.coefficients().query("horizon > 0 and term != 'intercept'")["std_error"].max() < 0.0012


def test_an_svars_two_kinds_agree_one_step_ahead():
    posterior = svar(lags=2, priors={"slopes": bq.Prior("Normal", sigma=0.2)}, quantiles=0.1).sample(**QUICK)
    direct, iterated = (posterior.idata.posterior[kind].sel(horizon=1) for kind in ("qirf1", "qirf2"))
    np.testing.assert_array_equal(direct, iterated)


def test_an_svars_sign_restriction_conditions_its_posterior():
    model = svar(lags=2, quantiles=0.5, response="inflation")
    flat = pooled(model.sample(**LONG))
    posterior = model.sample(priors={"irf": bq.Sign("positive", horizons=[2, 3])}, **LONG)
    expected = reweighted(flat, lambda draws: (draws > 0) | (np.arange(3) == 0))
    assert_close(pooled(posterior), *expected, shift=0.1, stretch=0.07)
    assert pooled(posterior)[:, 1:].min() > 0
    with pytest.raises(bq.SpecificationError, match="all but reject"):
        svar(lags=1, priors={"irf": bq.Sign("negative", response="bill_rate", horizons=1)}).sample(**QUICK)


@pytest.mark.parametrize("name", ["qlp", "qlpi", "gqlp_laplace", "ivxqr", "ivxqr_laplace"])
def test_a_sign_that_the_data_reject_gives_a_warning(name):
    build, key, variable = MODELS[name]
    flat = pooled(build().sample(**QUICK), variable)
    clearest = np.abs(flat.mean(axis=0) / flat.std(axis=0)).argmax()
    opposite = "positive" if flat[:, clearest].mean() < 0 else "negative"
    with pytest.warns(bq.CoverageWarning, match="reject the sign"):
        assert build(priors={key: opposite}).sample(**QUICK).warnings


@pytest.mark.parametrize("penalty", [1e6, 1e8])
def test_a_wide_prior_changes_nothing_under_a_huge_penalty(penalty):
    model = bq.QLP(MACRO, response="inflation", shock="bill_rate", horizon=8, lags=1, quantiles=0.25)
    moderate = pooled(model.replace(smooth=bq.Smooth(1e3)).sample(**LONG))
    posterior = model.replace(smooth=bq.Smooth(penalty)).sample(priors={"irf": bq.Prior("Normal", sigma=100)}, **LONG)
    assert_close(pooled(posterior), moderate.mean(axis=0), moderate.std(axis=0), shift=0.15, stretch=0.1)


def test_diagnostics_are_those_of_the_reported_chains():
    posterior = qlp(horizon=6, quantiles=0.25, smooth=bq.Smooth(8)).sample(seed=1)
    sizes = bq.bayes.compat.dataset(bq.bayes.compat.arviz().ess(posterior.idata, var_names=["irf"]))["irf"]
    np.testing.assert_allclose(posterior.diagnostics()["ess_bulk"], sizes.to_numpy().ravel())


@pytest.mark.parametrize(
    ("build", "priors", "message"),
    [
        (qlp, {"irf": bq.Sign("negative", response="gdp")}, "has gdp_growth"),
        (qlp, {"irf": bq.Sign("negative", horizons=99)}, "horizon 99"),
        (qlp, {"irf": bq.Sign("negative", horizons=0)}, "ordering has fixed"),
        (partial(qlp, response="credit_spread"), {"irf": bq.Sign("negative")}, "contradicts the impact"),
        (ivxqr, "flat", "criterion='laplace'"),
        (qlp, {"irf": bq.Sign("negative", state="high")}, "does not have"),
        (qlp, {"irf": [bq.Sign("negative"), bq.Prior("HalfNormal")]}, "contradict"),
        (qlp, {"irf": [bq.Prior("Normal"), bq.Prior("Laplace")]}, "at most one"),
        (qlp, {"controls": bq.Prior("HalfNormal")}, "is bounded"),
        (qlpi, {"irf": bq.Prior("Uniform", lower=500, upper=600)}, "none of the grid"),
        (svar, {"irf": bq.Prior("Normal")}, "only be bq.Sign"),
        (partial(svar, kind="qirf1"), {"irf": bq.Sign("negative")}, "qirf2"),
        (ivxqr, {"intercept": bq.Prior("Normal")}, "only be flat"),
        (ivxqr, {"slopes": bq.Prior("Normal", sigma=[1, 2])}, "each predictor"),
    ],
)
def test_a_prior_that_cannot_be_met_is_refused_by_name(build, priors, message):
    with pytest.raises(bq.SpecificationError, match=message):
        build(priors=priors).sample(**QUICK)


def test_restrictions_survive_a_study_file_a_saved_result_and_pickling(tmp_path):
    (tmp_path / "study.toml").write_text("""
        estimator = "QLP"
        [data]
        dataset = "us_macro"
        [model]
        response = "inflation"
        shock = "bill_rate"
        horizon = 3
        priors.irf = [
            { distribution = "TruncatedNormal", sigma = 2, lower = [-inf, -1, -1, -inf] },
            { sign = "negative", horizons = [1, 2] },
        ]
    """)
    status, printed = run_command("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--seed", 1)
    assert status == 0, printed
    posterior = bq.load(tmp_path / "out" / "posterior.nc")
    restricted = posterior.idata.posterior["irf"].sel(horizon=[1, 2])
    assert -1 <= restricted.min() < restricted.max() <= 0
    again = pickle.loads(pickle.dumps(bq.QLP(MACRO, **posterior.specification)))
    np.testing.assert_array_equal(pooled(again.sample(seed=1)), pooled(posterior))
