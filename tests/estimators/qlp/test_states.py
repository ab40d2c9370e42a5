"""Responses that depend on a regime or on the shock's sign."""

import numpy as np
import pytest
from helpers import BOUNDS, QUICK, complete, linear_program, outcome, qlp, rho
from scipy import sparse
from scipy.special import expit

import bayesqlp as bq


def sample(effect, periods=3000):
    """``x`` and ``s`` are noise, and y(t+1) = effect(x(t), s(t-1)) + noise."""

    def step(past, errors):
        return np.column_stack([effect(past[:, 0, 1], past[:, 1, 2]) + errors[:, 0], errors[:, 1:]])

    return bq.simulate.Process(step, ["y", "x", "s"], lags=2).sample(periods, seed=1)


CASES = {
    "regime": (lambda x, s: np.where(s > 0.3, -1.0, -0.2) * x + (s > 0.3), bq.State("s", threshold=0.3)),
    "smooth": (lambda x, s: (-0.2 - 0.8 * expit(1.5 * s)) * x, {"column": "s", "transition": 1.5}),
    "sign": (lambda x, s: np.where(x > 0, -1.0, -0.2) * x, "sign"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_true_responses_and_their_difference_are_recovered(name):
    effect, state = CASES[name]
    model = qlp(sample(effect), lags=1, horizon=1, state=state)
    estimate, truth = model.fit(), np.repeat([-0.2, -1.0, -0.8], 3)
    for result in (estimate, model.sample(**QUICK)):
        rows = result.irf(0.999).query("horizon == 1")
        assert np.all((rows["lower"] < truth) & (truth < rows["upper"])) and np.all(rows["upper"][-3:] < 0)
    first, second, difference = estimate.irf()["estimate"].to_numpy().reshape(3, -1)
    np.testing.assert_allclose(second - first, difference, atol=1e-6)
    forecasts = [estimate.select(each).forecast(shock=2).quantiles()["estimate"] for each in estimate.states]
    np.testing.assert_allclose(forecasts, [forecasts[0]] * 3, atol=1e-6)


def test_a_regimes_response_is_that_of_its_own_rows():
    data = sample(CASES["regime"][0], 400)
    data["high"] = (data["s"] > 0).astype(float)
    both = qlp(data, lags=0, horizon=1, state="high", shock_size="std").fit()
    size = (
        qlp(data, lags=0, horizon=1, shock_size="std").fit().irf()["estimate"][1]
        / qlp(data, lags=0, horizon=1).fit().irf()["estimate"][1]
    )
    own = qlp(data.assign(x=data["x"].where(data["high"].shift(1) == 1)), lags=0, horizon=1).fit()
    np.testing.assert_allclose(both.select("high").irf()["estimate"], size * own.irf()["estimate"], atol=1e-6)


@pytest.mark.parametrize("options", [{"smooth": True, "lags": "bic", "max_lags": 2}, {"noncrossing": True, "lags": 0}])
def test_results_by_state_are_saved_compared_and_drawn(tmp_path, options):
    model = qlp(sample(CASES["regime"][0], 300), horizon=4, state="s", **options)
    posterior, estimate = model.sample(**QUICK | {"draws": 20, "tune": 25}), model.fit()
    posterior.save(tmp_path / "states.nc")
    again = bq.load(tmp_path / "states.nc")
    assert again.irf().equals(posterior.irf()) and again.select("high").peak().equals(posterior.select("high").peak())
    assert (
        again.idata.posterior["irf"].dims[:3] == ("chain", "draw", "state")
        and "State: high where s(t-1)" in again.summary()
    )
    assert len(bq.compare(posterior, estimate).plot(mean=True).axes) == len(estimate.plot().axes) == 9


def test_bad_states_are_named(data):
    with pytest.raises(bq.SpecificationError, match="at least 1"):
        bq.State("y", lag=0)
    with pytest.raises(bq.DataError, match="has only"):
        qlp(data, state=bq.State("y", threshold=9))
    with pytest.raises(bq.DataError, match="Unknown column 'sing'"):
        qlp(data, state="sing")


def test_smoothed_states_share_a_penalty_and_add_up(data):
    estimate = qlp(data, lags=1, horizon=6, quantiles=0.5, state="y", smooth=True).fit()
    low, high, difference = estimate.irf()["estimate"].to_numpy().reshape(3, -1)
    np.testing.assert_allclose(high - low, difference)
    assert len({estimate.select(state).penalty for state in estimate.states}) == 1


@pytest.fixture(scope="module")
def macro():
    data = bq.datasets.load("us_macro")
    return data.assign(slack=(data["unemployment"] > 6).astype(float))


def on_macro(data, **options):
    variables = ["gdp_growth", "credit_spread"]
    defaults = {"response": "gdp_growth", "shock": "credit_spread", "variables": variables, "lags": 2, "horizon": 6}
    return bq.QLP(data, **defaults | {"state": "slack", "quantiles": [0.25, 0.5]} | options)


def by_state(result, column="estimate"):
    return result.irf()[column].to_numpy().reshape(3, -1)


def both(model):
    return model.fit(), model.sample(**QUICK | {"draws": 50, "tune": 50})


ON_MACRO = [{}, {"smooth": bq.Smooth(8)}, {"smooth": bq.Smooth(8, scheme="all")}, {"noncrossing": True, "lags": 1}]
quiet = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")


@quiet
def test_a_prior_holds_each_state_and_the_difference_follows_draw_by_draw(macro):
    model = on_macro(macro, state="unemployment", priors={"irf": bq.Prior("Normal", mu=-3, sigma=0.05)})
    draws = model.sample(**QUICK).idata.posterior
    for name in ("irf", "irf_raw"):
        low, high, difference = (draws[name].sel(state=state).to_numpy() for state in ("low", "high", "difference"))
        np.testing.assert_allclose(difference, high - low, atol=1e-10)
        np.testing.assert_allclose([low.mean(axis=(0, 1)), high.mean(axis=(0, 1))], -3, atol=0.05)


@quiet
@pytest.mark.parametrize("options", ON_MACRO)
def test_every_table_tells_the_same_difference(macro, options):
    for result in both(on_macro(macro, **options)):
        low, high, difference = by_state(result)
        np.testing.assert_allclose(difference, high - low, atol=1e-9)
        np.testing.assert_allclose(result.select("difference").irf()["estimate"], difference)
        np.testing.assert_allclose(result.irf(quantiles=[0.25, 0.5])[BOUNDS], result.irf()[BOUNDS], atol=1e-9)
        coefficients = result.coefficients().set_index("term")["estimate"]
        np.testing.assert_allclose(coefficients["state * shock"], difference, atol=1e-9)
        np.testing.assert_allclose(coefficients["credit_spread"], low, atol=1e-9)
        forecasts = [result.select(state).forecast().quantiles()["estimate"] for state in result.states]
        np.testing.assert_allclose(forecasts, [result.forecast().quantiles()["estimate"]] * 3, atol=1e-7)


@quiet
@pytest.mark.parametrize("options", ON_MACRO)
def test_which_state_is_called_high_does_not_matter(macro, options):
    recoded = macro.assign(slack=1 - macro["slack"])
    for usual, other in zip(both(on_macro(macro, **options)), both(on_macro(recoded, **options)), strict=True):
        for column in BOUNDS:
            np.testing.assert_allclose(by_state(other, column)[[1, 0]], by_state(usual, column)[:2], atol=1e-6)
        np.testing.assert_allclose(-by_state(other, "upper")[2], by_state(usual, "lower")[2], atol=1e-6)
        np.testing.assert_allclose(*(each.forecast().quantiles()["estimate"] for each in (usual, other)), atol=1e-6)


@quiet
@pytest.mark.parametrize("state", ["slack", bq.State("unemployment", transition=1.5), "sign"])
def test_units_and_origin_do_not_matter(macro, state):
    changed = macro.assign(gdp_growth=100 * macro["gdp_growth"] + 7, credit_spread=macro["credit_spread"] / 10 - 50)
    usual, other = (on_macro(data, state=state, smooth=bq.Smooth(8)).fit() for data in (macro, changed))
    np.testing.assert_allclose(other.irf()[BOUNDS] / 1000, usual.irf()[BOUNDS], atol=1e-4)


@quiet
def test_smoothed_states_minimise_one_loss_with_a_penalty_on_each_response(macro):
    model = on_macro(macro, lags=0, quantiles=0.25, smooth=bq.Smooth(3, difference=2, long_run=0))
    high, shock, growth = macro["slack"].shift(1), macro["credit_spread"], macro["gdp_growth"]
    x = np.column_stack([np.ones(len(macro)), growth, high, high * growth, high * shock, shock])
    blocks = [complete(x, outcome(growth, h, "level")) for h in range(1, 7)]
    differences = np.diff(np.eye(7), 2, axis=0)[:, 1:]  # of paths that start at zero
    rough = []
    for weight, response in ((1 - high, [0, 0, 0, 0, 0, 1]), (high, [0, 0, 0, 0, 1, 1])):
        column = weight * (shock - shock.mean())
        rough.append(3 * (column - column.mean()).abs().mean() * np.kron(differences, response))
    rough = np.vstack(rough)

    design = sparse.block_diag([x for x, _ in blocks]).toarray()
    y = np.concatenate([y for _, y in blocks])
    above = np.append(np.full(len(y), 0.25), np.ones(len(rough)))
    below = np.append(np.full(len(y), 0.75), np.ones(len(rough)))
    least, _ = linear_program(np.vstack([design, rough]), np.append(y, np.zeros(len(rough))), above, below)
    found = model.fit().coefficients().query("horizon > 0")["estimate"].to_numpy()
    assert rho(y - design @ found, 0.25).sum() + np.abs(rough @ found).sum() == pytest.approx(least, rel=1e-7)


@quiet
def test_the_graph_has_every_state(macro):
    model = on_macro(macro, priors="flat")
    graph = model.to_pymc()
    start = {graph[name]: value for name, value in graph.initial_point().items()}
    at_start = graph["irf_by_state"].eval(start, mode="FAST_COMPILE")
    np.testing.assert_allclose(at_start[:, 0], by_state(model.fit()).reshape(3, 2, 7)[..., 1:], atol=1e-8)


@quiet
def test_hit_rates_group_by_the_whole_shock(macro):
    estimate = on_macro(macro).fit()
    rates = [estimate.select(state).hit_rates() for state in estimate.states]
    assert all(each.equals(estimate.hit_rates()) for each in rates)
    innovation = estimate.select("low").stored.values("innovation")
    used = np.isfinite(innovation)
    high = macro["slack"].shift(1).to_numpy()[used] == 1
    assert min(innovation[used][high].std(), innovation[used][~high].std()) > 0.3 * innovation[used].std()


@quiet
def test_figures_and_summaries_name_the_states_that_they_show(macro):
    def labels(figure):
        return [axes.get_ylabel().split(":")[0] for axes in figure.axes]

    estimate = on_macro(macro, quantiles=0.5).fit()
    assert labels(estimate.select("difference").plot()) == ["High less low"]
    assert "Shown here: High slack." in estimate.select("high").summary()
    (legend,) = bq.compare(estimate.select("low"), estimate.select("high")).plot().legends
    assert {"Low slack: QLP estimate", "High slack: QLP estimate"} <= {text.get_text() for text in legend.get_texts()}
    other_split = on_macro(macro, quantiles=0.5, state="inflation").fit()
    assert labels(bq.compare(estimate, other_split).plot()) == ["Low state", "High state", "High less low"]
    for unlike in ("sign", None):
        with pytest.raises(bq.SpecificationError, match="not have the same states"):
            bq.compare(estimate, on_macro(macro, quantiles=0.5, state=unlike).fit())


@quiet
def test_a_smoothed_bootstrap_survives_replications_with_few_rows_of_the_rarer_state(macro):
    rare = bq.State("unemployment", threshold=7.5)
    model = on_macro(macro, lags=4, horizon=8, quantiles=0.05, state=rare, smooth=bq.Smooth(8))
    rows = model.fit(bands="block_bootstrap", replications=100, seed=1).irf().query("horizon > 0")
    assert np.isfinite(rows[BOUNDS]).all(axis=None) and (rows["lower"] < rows["upper"]).all()


@quiet
@pytest.mark.parametrize("state", ["sign", "slack"])
def test_priors_hold_the_coefficients_that_the_table_shows(macro, state):
    priors = {"controls": bq.Prior("Normal", mu=0.3, sigma=0.001), "intercept": bq.Prior("Normal", mu=2, sigma=0.001)}
    posterior = on_macro(macro, lags=1, horizon=2, state=state, priors=priors).sample(**QUICK)
    for result in [posterior] if state == "sign" else [posterior, posterior.select("high")]:
        estimates = result.coefficients().query("horizon > 0").set_index("term")["estimate"]
        np.testing.assert_allclose(estimates[["gdp_growth", "gdp_growth(t-1)", "credit_spread(t-1)"]], 0.3, atol=0.005)
        np.testing.assert_allclose(estimates["intercept"], 2, atol=0.005)


@quiet
def test_listing_the_indicator_among_the_controls_changes_no_response(macro):
    priors = {"controls": bq.Prior("Normal", mu=0.3, sigma=0.1), "intercept": bq.Prior("Normal", mu=5, sigma=0.1)}
    model = on_macro(macro, lags=1, horizon=2, priors=priors)
    usual, listed = (each.sample(**QUICK).irf() for each in (model, model.replace(controls={"slack": [1]})))
    np.testing.assert_allclose(listed[BOUNDS], usual[BOUNDS], atol=1e-6)
