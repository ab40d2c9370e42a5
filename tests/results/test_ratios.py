"""One response over another."""

import re

import numpy as np
import pytest
from helpers import BOUNDS, QUICK

import bayesqlp as bq

# The shock s moves x by 1 on impact, and y by 0.8 times as much as x at every horizon.
PROCESS = bq.simulate.gaussian_var(
    contemporaneous=((1, 0, 0), (-1, 1, 0), (0, -0.8, 1)),
    lagged=((0, 0, 0), (0, 0.8, 0), (0, 0, 0)),
    variables=("s", "x", "y"),
)
MODEL = {"response": ["y", "x"], "shock": "s", "variables": ["s", "x", "y"], "lags": 1, "horizon": 1}
BOOTSTRAP = {"bands": "block_bootstrap", "replications": 60, "seed": 1, "n_jobs": 1}
FITS = {
    "QLP": (bq.QLP, {}, {}),
    "QLP, iid": (bq.QLP, {}, {"covariance": "iid"}),
    "QLP, bootstrap": (bq.QLP, {}, BOOTSTRAP),
    "QLP, non-crossing": (bq.QLP, {"noncrossing": True}, {}),
    "QLP, states": (bq.QLP, {"state": "sign"}, {}),
    "QLPI": (bq.QLPI, {"instrument": "z"}, {"n_jobs": 1}),
    "QLPI, bootstrap": (bq.QLPI, {"instrument": "z"}, BOOTSTRAP | {"replications": 20}),
    "GQLP": (bq.GQLP, {}, {"bands": "closed_form"}),
    "GQLP, bootstrap": (bq.GQLP, {}, BOOTSTRAP),
}


@pytest.fixture(scope="module")
def frame():
    data = PROCESS.sample(600, seed=1)
    noise = np.random.default_rng(1).standard_normal((2, len(data)))
    return data.assign(copy=data["x"] + 0.01 * noise[0], z=data["s"] + 0.5 * noise[1])


@pytest.fixture(scope="module")
def estimate(frame):
    return bq.QLP(frame, **MODEL).fit()


@pytest.fixture(scope="module")
def posterior(frame):
    return bq.QLP(frame, **MODEL).sample(**QUICK | {"draws": 2000, "thin": 1, "n_jobs": 1})


def with_draws(posterior, numerator, denominator):
    """The posterior with these joint draws (chain, draw) of its two responses in every cell."""
    record, arrays, data, groups = posterior.stored
    sampled = groups["posterior"]["irf"]
    pair = np.stack([numerator, denominator], axis=-1)[..., None, None]
    draws = sampled.copy(data=np.broadcast_to(pair, sampled.shape))
    arrays = arrays.assign(irf=draws.mean(["chain", "draw"]), joint=1)
    return type(posterior)(record, arrays, data, {**groups, "posterior": groups["posterior"].assign(irf=draws)})


def widths(table):
    return (table["upper"] - table["lower"]).to_numpy()


@pytest.mark.parametrize("name", FITS)
@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_a_noisy_copy_has_a_narrow_band_around_one(frame, name):
    estimator, arguments, options = FITS[name]
    model = estimator(frame, **MODEL | {"response": ["copy", "x"], "variables": ["s", "x"]} | arguments)
    result = model.fit(**options)
    table = result.ratio("copy", "x")
    alone = result.irf().query("response == 'x'")[: len(table)]
    if_independent = np.sqrt(2) * widths(alone) / alone["estimate"]
    np.testing.assert_allclose(table["estimate"], 1, atol=0.1)
    assert np.mean(widths(table) / if_independent) < 0.25


def test_an_svar_s_responses_share_their_errors(frame):
    close = frame.assign(y=frame["x"] + 0.01 * frame["y"].to_numpy()[::-1])
    result = bq.QuantileSVAR(close, **MODEL).fit()
    for kind in ("qirf1", "qirf2", "mean"):
        table = result.select(kind).ratio("y", "x")
        np.testing.assert_allclose(table[BOUNDS], 1, atol=0.1)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_responses_with_different_block_lengths_are_drawn_again_together(frame):
    persistent = frame.assign(s=frame["s"].rolling(12).sum(), y=frame["y"].rolling(12).sum()).dropna()
    persistent["x"] = persistent["s"] + frame["z"].to_numpy()[:10:-1]
    model = bq.QLP(persistent, **MODEL | {"lags": 0})
    result = model.fit(**BOOTSTRAP)
    lengths = re.search(r"block length (\d+), (\d+)", str(result.summary())).groups()
    assert lengths[0] != lengths[1]
    common = model.fit(**BOOTSTRAP, block_length=max(map(int, lengths)))
    np.testing.assert_allclose(result.ratio("y", "x")[BOUNDS], common.ratio("y", "x")[BOUNDS])


def test_the_closed_form_covers():
    covered = []
    for seed in range(150):
        table = bq.QLP(PROCESS.sample(400, seed=seed), **MODEL, quantiles=0.5).fit().ratio("y", "x")
        covered.append((table["lower"] <= 0.8) & (table["upper"] >= 0.8))
    assert 0.86 < np.mean(covered) < 0.96


def test_the_ratio_is_that_of_the_estimates_whatever_the_shock_s_size(frame, estimate):
    table = estimate.ratio("y", "x")
    assert list(table) == ["numerator", "denominator", "shock", "tau", "horizon", *BOUNDS, "shape"]
    of_y, of_x = estimate.irf()["estimate"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(table["estimate"], of_y / of_x)
    assert (widths(estimate.ratio("y", "x", level=0.68)) < widths(table)).all()
    np.testing.assert_allclose(estimate.ratio("x", "y")["lower"], 1 / table["upper"])
    other = bq.QLP(frame.assign(y=-1e6 * frame["y"]), **MODEL, shock_size=-2, quantiles=0.5).fit().ratio("y", "x")
    np.testing.assert_allclose(other["estimate"], -1e6 * table.query("tau == 0.5")["estimate"])


@pytest.mark.parametrize("options", [{}, BOOTSTRAP])
def test_over_a_known_impact_the_band_is_the_numerator_s(frame, options):
    result = bq.QLP(frame, **MODEL | {"response": ["y", "s"], "shock_size": 2}).fit(**options)
    with pytest.warns(bq.BayesQLPWarning, match="unbounded"):
        on_impact = result.ratio("y", "s").query("horizon == 0")
    expected = result.irf().query("response == 'y' and horizon == 0")[BOUNDS] / 2
    np.testing.assert_allclose(on_impact[BOUNDS], expected)


def test_the_band_is_unbounded_just_where_the_denominator_s_holds_zero(frame):
    result = bq.QLP(frame, **MODEL | {"horizon": 16}).fit()
    with pytest.warns(bq.BayesQLPWarning, match=r"'y' to 'x' is unbounded.* horizon 7-16 at tau = 0.5, 0.9"):
        table = result.ratio("y", "x")
    denominator = result.irf().query("response == 'x'")
    holds_zero = ((denominator["lower"] <= 0) & (denominator["upper"] >= 0)).to_numpy()
    assert holds_zero.any() and not holds_zero.all()
    np.testing.assert_array_equal(np.isinf(widths(table)), holds_zero)
    np.testing.assert_array_equal(table["shape"] != "interval", holds_zero)


@pytest.mark.parametrize("estimator", [bq.QLP, bq.QuantileSVAR])
@pytest.mark.parametrize("ordering", [["x", "y", "s"], ["x", "s", "y"]])
@pytest.mark.filterwarnings("ignore:.*is unbounded")
def test_a_denominator_that_is_zero_by_construction_is_undefined(frame, estimator, ordering):
    result = estimator(frame, **MODEL | {"variables": ordering}).fit()
    with pytest.warns(bq.BayesQLPWarning, match="undefined .*: horizon 0 at tau = 0.1, 0.5, 0.9"):
        table = result.ratio("y", "x")
    on_impact = table["horizon"] == 0
    assert (table["estimate"].isna() == on_impact).all()
    assert ((table["shape"] == "undefined") == on_impact).all()
    assert not table[["lower", "upper"]].isna().any(axis=None)


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_an_irrelevant_instrument_bounds_no_ratio(frame):
    irrelevant = frame.assign(z=frame["z"].to_numpy()[::-1])
    result = bq.QLPI(irrelevant, **MODEL | {"response": ["y", "s"], "quantiles": 0.5}, instrument="z").fit(n_jobs=1)
    with pytest.warns(bq.BayesQLPWarning, match="is unbounded"):
        table = result.ratio("y", "s")
    assert np.isinf(widths(table)).all()  # even on impact, where the denominator is known


def test_each_state_has_a_ratio_and_their_difference_none(frame):
    result = bq.QLP(frame, **MODEL, state="sign").fit()
    table = result.ratio("y", "x")
    assert list(table["state"].unique()) == ["negative", "positive"]
    alone = result.select("positive").ratio("y", "x")
    np.testing.assert_array_equal(table.query("state == 'positive'")[BOUNDS], alone[BOUNDS])
    assert len(result.plot_ratio("y", "x").axes) == 6
    with pytest.raises(bq.SpecificationError, match="not the difference of their ratios"):
        result.select("difference").ratio("y", "x")


def test_a_posterior_s_band_comes_from_its_joint_draws(posterior):
    rng = np.random.default_rng(1)
    denominator = rng.normal(5, 1, (2, 2000))
    multiplier = rng.normal(2, 0.1, (2, 2000))
    table = with_draws(posterior, multiplier * denominator, denominator).ratio("y", "x")
    np.testing.assert_allclose(table[BOUNDS], np.tile([2, 2 - 0.1645, 2 + 0.1645], (6, 1)), atol=0.01)


def test_a_posterior_is_unbounded_at_levels_at_which_the_denominator_may_be_zero(posterior):
    rng = np.random.default_rng(1)
    result = with_draws(posterior, rng.normal(5, 1, (2, 2000)), rng.normal(1.3, 1, (2, 2000)))
    assert (result.ratio("y", "x", level=0.68)["shape"] == "interval").all()
    with pytest.warns(bq.BayesQLPWarning, match="horizon 0-1 at tau = 0.1, 0.5, 0.9"):
        assert (result.ratio("y", "x")["shape"] == "disconnected and unbounded").all()
    with pytest.warns(bq.BayesQLPWarning, match="unbounded"):
        left, right = result.plot_ratio("y", "x").axes[0].get_xlim()
    assert left <= 0 and right >= 1


def test_unknown_dependence_is_refused(estimate, posterior):
    for result, remedy in [(estimate, "fit the model again"), (posterior, "Sample again with the default calibration")]:
        record, arrays, data, groups = result.stored
        without = arrays.drop_vars(["joint", "response_correlation"], errors="ignore")
        with pytest.raises(bq.SpecificationError, match=remedy):
            type(result)(record, without, data, groups).ratio("y", "x")


@pytest.mark.parametrize("options", [{}, BOOTSTRAP, BOOTSTRAP | {"block_length": 4}])
def test_a_saved_estimate_keeps_its_ratio(frame, tmp_path, options):
    result = bq.QLP(frame, **MODEL).fit(**options)
    result.save(tmp_path / "estimate.nc")
    assert bq.load(tmp_path / "estimate.nc").ratio("y", "x").equals(result.ratio("y", "x"))


def test_mistaken_names_are_refused(frame, estimate):
    with pytest.raises(bq.SpecificationError, match="denominator 's'"):
        estimate.ratio("y", "s")
    with pytest.raises(bq.SpecificationError, match="two different"):
        estimate.ratio("y", "y")
    with pytest.raises(bq.SpecificationError, match="both responses"):
        bq.QLP(frame, **MODEL | {"response": "y"}).fit().ratio("y", "x")
