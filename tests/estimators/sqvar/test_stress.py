"""A recursive quantile VAR's responses and stress tests, against closed forms and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, QUICK
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter
from scipy.stats import norm

import bayesqlp as bq

NAMES = ["a", "b", "c"]
IMPACT = np.array([[1, 0, 0], [0.6, 1, 0], [-0.4, 0.5, 1]])
SLOPES = np.array([[0.5, -0.3, 0.1], [0.1, 0.4, -0.2], [0.0, 0.2, 0.6]])
FEW = {"draws": 40, "paths": 256}


def grid(frame, *shape, column="estimate"):
    return frame[column].to_numpy().reshape(shape)


@pytest.fixture(scope="module")
def gaussian():
    process = bq.simulate.gaussian_var(np.linalg.inv(IMPACT), np.linalg.solve(IMPACT, SLOPES), NAMES)
    data = process.sample(4000, seed=1)
    return bq.SQVAR(data, variables=NAMES, recursive=True, quantiles=[0.05, 0.5, 0.95]).sample(**QUICK)


@pytest.fixture(scope="module")
def widening():
    data = bq.simulate.stress_var().sample(3000, seed=2)
    return bq.SQVAR(data, variables=["growth", "stress"], recursive=True).sample(**QUICK)


@pytest.fixture(scope="module")
def macro_model():
    return bq.SQVAR(
        bq.datasets.load("us_macro"),
        variables=["gdp_growth", "bill_rate"],
        lags=2,
        knots=1,
        recursive=True,
        controls={"inflation": [0, 3]},
        dummies={"credit_controls": "1980Q2"},
        zeros={"gdp_growth": ["bill_rate(t-2)"], "bill_rate": ["credit_controls"]},
        penalty=0,
    )


@pytest.fixture(scope="module")
def macro(macro_model):
    return macro_model.sample(**QUICK)


@pytest.mark.parametrize("shock", range(3))
def test_in_a_gaussian_svar_every_quantile_has_the_cholesky_response(gaussian, shock):
    truth = np.array([np.linalg.matrix_power(SLOPES, h) @ IMPACT[:, shock] for h in range(5)]).T[:, None]
    irf = gaussian.irf(NAMES[shock], horizon=4, draws=60, paths=512)
    assert list(irf) == ["response", "shock", "tau", "horizon", *BOUNDS]
    assert np.abs(grid(irf, 3, 3, 5) - truth).max() < 0.09
    np.testing.assert_allclose(
        grid(irf, 3, 3, 5)[: shock + 1, :, 0], np.repeat(truth[: shock + 1, :, 0], 3, 1), atol=1e-9
    )


def test_cumulative_and_standard_responses_have_their_closed_forms(gaussian):
    truth = np.cumsum([np.linalg.matrix_power(SLOPES, h) @ IMPACT[:, 0] for h in range(4)], axis=0).T
    irf = gaussian.irf("a", horizon=3, shock_size=-2, outcome="cumulative", quantiles=0.5, **FEW)
    np.testing.assert_allclose(grid(irf, 3, 4), -2 * truth, atol=0.25)
    standard = gaussian.irf("b", horizon=0, shock_size="std", quantiles=0.5, **FEW)
    assert standard["estimate"][1] == pytest.approx(1, abs=0.03)  # b's reduced-form error has 1.17


def test_in_a_gaussian_svar_a_stress_has_the_closed_form_mean_and_tails(gaussian):
    values = gaussian.data.to_numpy()
    regressors = np.column_stack([np.ones(3999), values[:-1], values[1:]])
    least_squares = [np.linalg.lstsq(regressors[:, : 4 + k], values[1:, k], rcond=None)[0] for k in range(3)]
    means = [values[-1]]
    for value, rank in [(2.0, 0.5), (None, 0.1), (-1.5, 0.5), (None, 0.5)]:
        known = [1, *means[-1]]
        known.append(least_squares[0] @ known)
        known.append(least_squares[1] @ known if value is None else value)
        known.append(least_squares[2] @ known + stats.norm.ppf(rank))
        means.append(known[4:])
    del means[0]
    test = gaussian.stress({"b": [2.0, None, -1.5]}, {"c": [None, 0.1]}, horizon=4, draws=60)
    np.testing.assert_allclose(grid(test.mean(), 3, 3, 4)[0], np.transpose(means), atol=0.05)

    first = "scenario == 'stress' and response == 'a' and horizon == 1"
    assert test.growth_at_risk().query(first)["estimate"].item() == pytest.approx(means[0][0] - 1.645, abs=0.12)
    assert test.expected_shortfall().query(first)["estimate"].item() == pytest.approx(means[0][0] - 2.063, abs=0.15)
    assert test.probability_below(means[0][0]).query(first)["estimate"].item() == pytest.approx(0.5, abs=0.04)
    # What is ordered before the stressed series cannot know of it yet.
    assert not test.growth_at_risk().query(first.replace("stress", "difference"))[BOUNDS].to_numpy().any()


@pytest.mark.parametrize("stress", [1.5, 4.0])
def test_where_stress_widens_the_lower_tail_the_responses_are_the_simulated_ones(widening, stress):
    process = bq.simulate.stress_var()
    errors = np.random.default_rng(0).standard_normal((4, 200_000, 2))

    def quantiles(shift):
        state = np.tile([1.0, stress], (errors.shape[1], 1))
        for period, current in enumerate(errors):
            state = process.step(state[:, None], current) + np.array([0, shift * (period == 0)])
            yield np.quantile(state[:, 0], [0.05, 0.5, 0.95])

    truth = np.subtract(list(quantiles(1)), list(quantiles(0))).T
    initial = {"growth": 1.0, "stress": stress}
    irf = widening.irf("stress", horizon=3, quantiles=[0.05, 0.5, 0.95], initial=initial, draws=60)
    assert truth[0, 1] < 2 * truth[2, 1] < 0
    np.testing.assert_allclose(grid(irf, 2, 3, 4)[0], truth, atol=0.16)


def test_replaying_every_rank_from_before_the_event_gives_history_back(macro):
    dates = "2008Q1 to 2008Q4"
    ranks = dict.fromkeys(["gdp_growth", "bill_rate"], dates)
    test = macro.stress({"inflation": dates}, ranks, origin="2007Q4", horizon=4, draws=100, paths=16)
    history = macro.data.loc["2008Q1":"2008Q4", list(ranks)].to_numpy().T
    np.testing.assert_allclose(grid(test.mean(), 3, 2, 4)[0], history, atol=0.3)
    assert list(test.mean()["date"][:4]) == list(pd.period_range("2008Q1", "2008Q4", freq="Q"))


def test_the_baseline_is_the_forecast_and_a_saved_result_gives_the_same_test(macro, tmp_path):
    test = macro.stress(ranks={"bill_rate": [0.95]}, horizon=3, outcome={"gdp_growth": "average"}, **FEW)
    forecast = macro.forecast(horizon=3, outcome={"gdp_growth": "average"}, **FEW)
    pd.testing.assert_frame_equal(test.baseline.quantiles(), forecast.quantiles())
    macro.save(tmp_path / "result.nc")
    again = bq.load(tmp_path / "result.nc")
    repeated = again.stress(ranks={"bill_rate": [0.95]}, horizon=3, outcome={"gdp_growth": "average"}, **FEW)
    assert repeated.summary() == test.summary()
    assert again.irf("bill_rate", horizon=2, **FEW).equals(macro.irf("bill_rate", horizon=2, **FEW))


@given(st.lists(st.none() | st.floats(1, 10), min_size=1, max_size=4).filter(any), st.integers(0, 99))
def test_fixed_values_are_met_and_tails_stay_in_order(macro, path, seed):
    test = macro.stress({"bill_rate": path}, horizon=4, draws=20, paths=64, seed=seed)
    quantiles = grid(test.quantiles([0.01, 0.05, 0.5, 0.99]), 3, 2, 4, 4)
    assert np.all(np.diff(quantiles[:2]) > -1e-9)
    assert np.all(grid(test.expected_shortfall(), 3, 2, 4)[:2] <= quantiles[:2, ..., 1] + 1e-9)
    for period, value in enumerate(path):
        assert value is None or np.allclose(quantiles[0, 1, period], value)


def test_each_equation_has_its_own_terms_in_the_estimate_the_posterior_and_the_graph(macro_model, macro):
    shared = ["gdp_growth(t-1)", "bill_rate(t-1)", "gdp_growth(t-2)"]
    expected = {
        "gdp_growth": ["intercept", *shared, "inflation", "inflation(t-3)", "credit_controls"],
        "bill_rate": ["intercept", "gdp_growth", *shared, "bill_rate(t-2)", "inflation", "inflation(t-3)"],
    }
    for result in (macro, macro_model.fit()):
        terms = result.coefficients(quantiles=0.5).groupby("response")["term"].agg(list)
        assert terms.to_dict() == expected
    assert len(macro_model.to_pymc().coords["coefficient"]) == 15


def test_a_control_has_its_known_effect_and_takes_part_in_a_stress():
    rng = np.random.default_rng(3)
    oil = rng.standard_normal(1500)
    data = pd.DataFrame({"y": 2 * oil + rng.standard_normal(1500), "oil": oil})
    estimate = bq.SQVAR(data, variables=["y"], controls=["oil"], knots=2).fit()
    spread = np.diff(grid(estimate.stress({"oil": [1.5]}, horizon=1).quantiles([0.1, 0.9]), 3, 2)).ravel()
    np.testing.assert_allclose(spread[:2], 2.563 * np.sqrt([1, 5]), rtol=0.08)
    assert estimate.stress({"oil": [1.5]}, horizon=1).mean()["estimate"][0] == pytest.approx(3, abs=0.15)


@pytest.fixture(scope="module")
def exogenous():
    """y = 2 oil + 5 crisis + noise, where oil is persistent."""
    rng = np.random.default_rng(4)
    oil = lfilter([1], [1, -0.8], rng.standard_normal(1200))
    data = pd.DataFrame(
        {"y": 2 * oil + rng.standard_normal(1200), "oil": oil}, pd.period_range("1900-01", periods=1200, freq="M")
    )
    data.loc["1950-01":"1954-12", "y"] += 5
    return bq.SQVAR(data, variables=["y"], controls=["oil"], dummies={"crisis": "1950-01 to 1954-12"}, knots=2).fit()


def test_a_control_decays_after_its_path_and_a_dummy_that_is_on_stays_on(exogenous):
    def stressed(**options):
        return exogenous.stress({"oil": [3.0]}, horizon=4, origin="1954-10", **options).mean()["estimate"][:4]

    expected = 6 * 0.8 ** np.arange(4) + [5, 5, 0, 0]
    np.testing.assert_allclose(stressed(), expected, atol=0.5)
    np.testing.assert_allclose(stressed(outcome="average"), stressed().cumsum() / [1, 2, 3, 4])


def test_a_scenario_differs_from_its_baseline_by_its_ranks_alone_and_may_start_earlier(exogenous):
    replay = exogenous.scenario("1950-01", horizon=3, before=2)
    ranks = exogenous.ranks().loc["1950-01":"1950-04", "y"]
    np.testing.assert_allclose(replay["scenario"], exogenous.data.loc["1949-11":"1950-04", "y"], atol=1e-2)
    np.testing.assert_allclose(replay["estimate"], [0, 0, *norm.ppf(ranks)], atol=0.5)


def test_a_dated_path_must_start_at_the_first_horizon(exogenous):
    path = pd.DataFrame({"oil": [1.0, 2.0]}, pd.period_range("2000-01", periods=2, freq="M"))
    expected = exogenous.stress({"oil": [1.0, 2.0]}, horizon=2).mean()
    assert exogenous.stress(path, horizon=2).mean().equals(expected)
    assert exogenous.stress(path.to_timestamp(), horizon=2).mean().equals(expected)
    with pytest.raises(bq.SpecificationError, match="have 2000-02 at horizon 1, which is 2000-01"):
        exogenous.stress(path[1:])


def test_paths_that_would_not_do_what_they_say_are_named(exogenous):
    with pytest.warns(bq.BayesQLPWarning, match="dummies crisis absorb the shocks"):
        exogenous.stress(ranks={"y": "1950-01 to 1950-02"}, horizon=2)
    with pytest.warns(bq.BayesQLPWarning, match="after horizon 2 are ignored"):
        exogenous.stress({"oil": [1, 1, 3]}, horizon=2)
    with pytest.raises(bq.DataError, match="not all known"):
        exogenous.stress({"oil": "1999-11 to 2000-03"})


def test_an_estimate_says_that_its_penalty_cut_the_stress_off():
    data = bq.datasets.load("us_macro")
    estimate = bq.SQVAR(data, variables=["gdp_growth", "credit_spread"], recursive=True).fit()
    for ask in (lambda: estimate.stress({"credit_spread": [2]}), lambda: estimate.irf("credit_spread")):
        with pytest.warns(bq.CoverageWarning, match="every term of credit_spread from the equations of gdp_growth"):
            ask()


def test_a_control_that_marks_a_regime_stays_in_it():
    regime = np.arange(300) >= 200
    data = pd.DataFrame({"y": np.random.default_rng(0).standard_normal(300) + 5 * regime, "regime": regime * 1.0})
    forecast = bq.SQVAR(data, variables=["y"], controls=["regime"], knots=1).fit().forecast(horizon=1)
    np.testing.assert_allclose(forecast.quantiles([0.1, 0.5])["estimate"], [5 - 1.28, 5], atol=0.4)


def test_a_forecast_whose_quantiles_nearly_meet_says_so():
    data = bq.datasets.load("us_macro", end="2008Q4")
    model = bq.SQVAR(data, variables=["gdp_growth", "credit_spread"], recursive=True, controls={"inflation": [0, 1]})
    with pytest.warns(bq.CoverageWarning, match="gdp_growth nearly meet"):
        model.fit().forecast(horizon=1)


def test_the_stability_of_a_recursive_system_is_that_of_its_reduced_form(gaussian):
    roots = gaussian.stationarity()
    largest = np.abs(np.linalg.eigvals(SLOPES)).max()
    np.testing.assert_allclose(roots[["mean_root", "mean_square_root"]], largest, atol=0.03)


def test_a_backtest_runs_on_both_sides_of_a_dummy_that_has_a_zero(macro_model):
    backtest = macro_model.backtest("1978Q1", end="1982Q1", step=16, horizon=1, n_jobs=1)
    assert backtest.table()["origin"].nunique() == 2 and "hindsight" in backtest.summary()


def test_what_would_mislead_gives_a_warning(gaussian, macro):
    with pytest.warns(bq.CoverageWarning, match="beyond its bounds"):
        macro.irf("bill_rate", horizon=1, shock_size=50, **FEW)
    with pytest.warns(bq.CoverageWarning, match="takes bill_rate beyond"):
        assert "takes bill_rate beyond" in macro.stress({"bill_rate": [30]}, horizon=1, **FEW).summary()
    with pytest.warns(bq.CoverageWarning, match="With 20 rows for each regressor"):
        bq.SQVAR(gaussian.data[:104], variables=["a", "b"], lags=2, recursive=True, knots=1).sample(**QUICK)
    with pytest.warns(bq.CoverageWarning, match="put it back"):
        bq.SQVAR(gaussian.data[:400], variables=["a", "b"], recursive=True, zeros={"b": "a(t)"}, knots=1).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs some values or ranks"),
        ({"values": {"bil_rate": [1]}}, "bill_rate"),
        ({"values": [1, 2]}, "maps series to paths"),
        ({"ranks": {"inflation": [0.5]}}, "series in ranks"),
        ({"ranks": {"bill_rate": [1.5]}}, "A rank"),
        ({"values": {"bill_rate": [1]}, "ranks": {"bill_rate": [0.5]}}, "both a value and a rank"),
        ({"values": {"bill_rate": [np.inf]}}, "A value"),
        ({"ranks": {"bill_rate": "1959Q1 to 1960Q4"}}, "not all known"),
    ],
)
def test_a_stress_that_makes_no_sense_is_refused(macro, options, message):
    with pytest.raises(bq.BayesQLPError, match=message):
        macro.stress(**options)


def test_without_an_order_there_are_no_structural_answers(data):
    estimate = bq.SQVAR(data, variables=["y", "x"], knots=0, penalty=0).fit()
    for ask in (lambda: estimate.irf("x"), lambda: estimate.stress({"x": [1]})):
        with pytest.raises(bq.SpecificationError, match="recursive=True"):
            ask()
    with pytest.raises(bq.SpecificationError, match="term in the zeros of y"):
        bq.SQVAR(data, variables=["y", "x"], recursive=True, zeros={"y": "x(t)"})


def test_figures_draw_the_frames(macro):
    figure = macro.plot_irf("bill_rate", responses="gdp_growth", horizon=3, quantiles=0.1, **FEW)
    irf = macro.irf("bill_rate", horizon=3, quantiles=0.1, **FEW)
    assert any(np.allclose(line.get_ydata()[:2], irf["estimate"][:2]) for line in figure.axes[0].lines)
    test = macro.stress({"bill_rate": [5, 6]}, horizon=3, **FEW)
    change = test.plot_risk("expected_shortfall", 0.1, responses="gdp_growth", difference=True)
    expected = grid(test.expected_shortfall(0.1), 3, 2, 3)[2, 0]
    np.testing.assert_allclose(change.axes[0].lines[0].get_ydata(), expected)
    assert len(test.plot().axes) == 2
