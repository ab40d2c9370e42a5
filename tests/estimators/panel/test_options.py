"""States, instruments, interactions, smoothing and pooling in a panel, alone and together, against known truths."""

import numpy as np
import pandas as pd
import pytest
from estimators.panel.panels import assert_near_truth, panel_qlp, ragged, rows_at, simulated, with_dummies
from helpers import BOUNDS, QUICK, linear_program
from numpy.testing import assert_allclose
from scipy import linalg

import bayesqlp as bq

SHORT = QUICK | {"draws": 150, "tune": 100}
both_ways = pytest.mark.parametrize(
    "run", [lambda model: model.fit(), lambda model: model.sample(**SHORT)], ids=["fit", "sample"]
)


def static(slope, units=16, periods=120, endogeneity=0.0, seed=2):
    """y = unit + slope(data) x + e, where a third of each variance is common, and ``z`` instruments ``x``."""
    rng = np.random.default_rng(seed)
    z, v, e, s = (rng.standard_normal((4, 1, periods)) * 0.7 + rng.standard_normal((4, units, periods))).reshape(4, -1)
    data = simulated(units, periods).assign(z=z, x=z + v, s=s)
    data["size"] = 3 + np.sin(data["unit"])
    return data.assign(y=data["unit"] + slope(data) * data["x"] + e + endogeneity * v)


def on_impact(data, **options):
    return panel_qlp(data, **{"lags": 0, "horizon": 0} | options)


@both_ways
@pytest.mark.parametrize("state", [bq.State("s", threshold=0), "own_sign"])
def test_states_have_their_own_responses(run, state):
    data = static(lambda data: np.where((data["x"] if state == "own_sign" else data["s"].shift()) > 0, 2.0, 0.5))
    result = run(on_impact(data, state=state))
    assert_near_truth(result.irf(), np.repeat([0.5, 2.0, 1.5], 2))
    assert_near_truth(result.select("difference").irf(), 1.5)


@both_ways
@pytest.mark.parametrize("effects", ["unit", "two_way"])
def test_an_instrument_removes_the_bias_of_an_endogenous_shock(run, effects):
    models = [on_impact(static(lambda _: 1.0, endogeneity=1.0, seed=seed), effects=effects) for seed in range(4)]
    results = [run(model.replace(instrument="z")) for model in models]
    assert models[0].fit().irf()["estimate"].min() > 1.4
    for question in ("irf", "mean_irf"):
        average = sum(getattr(each, question)()[BOUNDS] for each in results) / 4
        assert_near_truth(average, 1.0, errors=3.5 / np.sqrt(4))
    assert results[0].first_stage()["partial_r2"] == pytest.approx(0.5, abs=0.06)


def test_the_instrumented_slope_leaves_the_instrument_without_a_coefficient():
    data = static(lambda _: 1.0, 6, 80, endogeneity=1.0)
    with pytest.warns(bq.CoverageWarning, match="Without the jackknife"):
        slope = on_impact(data, instrument="z", quantiles=0.37).fit(jackknife=False).irf().loc[0, "estimate"]
    design = np.column_stack([pd.get_dummies(data["unit"], dtype=float), data["z"]])
    assert abs(linear_program(design, data["y"] - slope * data["x"], 0.37, 0.63)[1][-1]) < 1e-3


def test_a_weak_instrument_warns():
    data = static(lambda _: 1.0, 6, 80)
    data["z"] = 0.03 * data["z"] + data["s"]
    with pytest.warns(bq.BayesQLPWarning, match="weak"):
        on_impact(data, instrument="z", quantiles=0.5).fit()


@both_ways
@pytest.mark.parametrize("instrument", [None, "z"])
def test_responses_follow_a_characteristic(run, instrument):
    data = static(lambda data: 1 + 0.5 * data["size"], endogeneity=float(bool(instrument)))
    result = run(on_impact(data, interactions="size", instrument=instrument, shock_size=-2))
    sizes = data.groupby("unit")["size"].first().to_numpy()
    assert_near_truth(result.interaction_irf(), -1.0)
    assert_near_truth(result.irf(), -2 - sizes.mean())
    assert_near_truth(result.unit_irf(), np.repeat(-2 - sizes, 2))


@both_ways
def test_an_instrument_goes_with_a_state(run):
    data = static(lambda data: np.where(data["s"].shift() > 0, 2.0, 0.5), endogeneity=1.0)
    result = run(on_impact(data, state=bq.State("s", threshold=0), instrument="z"))
    assert_near_truth(result.irf(), np.repeat([0.5, 2.0, 1.5], 2))


@both_ways
def test_partial_pooling_beats_full_pooling_and_separate_fits(run):
    data = simulated(30, 100, spread=0.2)
    truth = data.groupby("unit")["slope"].first().to_numpy()
    arguments = {"response": "y", "shock": "x", "lags": 1, "horizon": 0, "quantiles": 0.5}
    partial = run(panel_qlp(data, pooling="partial", **arguments)).unit_irf()
    with pytest.warns(bq.CoverageWarning, match="Under full pooling"):
        full = panel_qlp(data, **arguments).fit().unit_irf()
    separate = pd.concat([bq.QLP(own, **arguments).fit().irf() for _, own in data.groupby("unit")])
    partial_error, *others = (np.mean((each["estimate"].to_numpy() - truth) ** 2) for each in (partial, full, separate))
    assert partial_error < min(others)
    assert partial["lower"].le(truth).mul(partial["upper"].ge(truth)).mean() > 0.75


@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
@pytest.mark.parametrize("effects", ["unit", "two_way"])
def test_a_smooth_path_has_the_linear_programs_objective(effects):
    data = ragged(simulated(9, 60))
    tau, penalty = 0.37, 2.0
    smooth = bq.Smooth(penalty, difference=2, long_run=0)
    estimate = panel_qlp(data, horizon=3, quantiles=tau, effects=effects, smooth=smooth).fit(jackknife=False)
    rate = penalty * (data["x"] - data["x"].mean()).abs().mean()
    rows = [rows_at(data, h) for h in range(4)]
    designs = [with_dummies(each, effects) for each in rows]
    design = linalg.block_diag(*designs)
    differences = np.diff(np.eye(design.shape[1])[np.cumsum([each.shape[1] for each in designs]) - 1], 2, axis=0)
    y = np.concatenate([*(each["outcome"] for each in rows), np.zeros(2)])
    costs = [np.append(np.full(len(design), side), [rate, rate]) for side in (tau, 1 - tau)]
    least, _ = linear_program(np.vstack([design, differences]), y, *costs)
    roughness = np.abs(np.diff(estimate.irf()["estimate"], 2)).sum()
    assert estimate.losses()["loss"].sum() + rate * roughness == pytest.approx(least, rel=1e-5)


def test_criteria_find_the_second_lag():
    data = simulated(8, 100)
    data["y"] += 0.8 * data.groupby("unit")["x"].shift(2)
    for criterion in ("bic", "cv"):
        assert panel_qlp(data, lags=criterion, max_lags=3, horizon=0, quantiles=0.5).fit().lags >= 2


def test_a_dummy_in_one_half_of_the_dates_does_not_stop_the_jackknife():
    data = simulated(12, 120, common=0)
    data["y"] -= 8 * data["date"].between(pd.Period("2005Q1"), pd.Period("2007Q4"))
    model = panel_qlp(data, lags=0, horizon=0, controls={"x": 1}, dummies={"crisis": "2005Q1 to 2007Q4"})
    for result in (model.fit(), model.sample(**SHORT)):
        assert_near_truth(result.coefficients().query("term == 'crisis'"), -8.0)


COMBINATIONS = [
    {"smooth": bq.Smooth("bic", grid=[1, 16]), "pooling": "partial", "state": "sign", "shock_size": "std"},
    {"smooth": bq.Smooth(4, scheme="all"), "effects": "two_way", "response": ["y", "x"], "variables": ["y", "x"]},
    {"smooth": bq.Smooth("hyperprior", grid=[4]), "interactions": "size", "pooling": "partial", "standardise": "x"},
    {"state": bq.State("y", transition=1.5), "interactions": "size", "exclude": "1990Q1 to 1990Q4", "scale": "common"},
    {"instrument": "z", "smooth": bq.Smooth(4), "outcome": "cumulative", "controls": {"size_gap": 1}},
]


@pytest.mark.parametrize("options", COMBINATIONS, ids=lambda options: "+".join(options))
@pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
def test_with_options_combined_the_posterior_is_near_the_fit_and_both_are_saved_whole(options, tmp_path):
    data = simulated(10, 110, spread=0.1)
    noise = np.random.default_rng(0).standard_normal((2, len(data)))
    data = ragged(data.assign(size=data["unit"] ** 0.5, z=data["x"] + 0.3 * noise[0], size_gap=noise[1]))
    model = panel_qlp(data, horizon=4, quantiles=0.5, **options)
    estimate, posterior = model.fit(), model.sample(**SHORT)
    for question in ("irf", "unit_irf"):
        confidence, credible = (getattr(each, question)() for each in (estimate, posterior))
        widths = confidence["upper"] - confidence["lower"]
        assert ((credible["estimate"] - confidence["estimate"]).abs() <= 0.6 * widths + 1e-9).all()
        assert 0.7 < (credible["upper"] - credible["lower"]).sum() / widths.sum() < 1.3
    for result in (estimate, posterior):
        result.save(tmp_path / "result.nc")
        loaded = bq.load(tmp_path / "result.nc")
        assert type(loaded) is type(result)
        assert loaded.summary() == result.summary()
        for question in ("unit_irf", "effects", "coefficients"):
            pd.testing.assert_frame_equal(getattr(loaded, question)(), getattr(result, question)())
        assert np.isfinite(result.unit_irf()[BOUNDS]).all(axis=None)
        assert_allclose(result.hit_rates().query("group == 'all'")["rate"], 0.5, atol=0.05)
