"""What goes wrong for users of other packages, for every estimator that it applies to."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, QUICK, complete, lagged, linear_program, outcome, qlp, rho, table

import bayesqlp as bq


def both(model):
    return model.fit(), model.sample(**QUICK)


def test_the_response_is_the_shock_itself(data):
    for result in both(qlp(data, response="x")):
        assert (result.irf().query("horizon == 0")[BOUNDS] == 1).all(axis=None)
        assert (result.irf(band="simultaneous").query("horizon == 0")[BOUNDS] == 1).all(axis=None)
        assert "zero width" in " ".join(result.summary().split())


def test_a_cumulated_growth_rate_equals_the_long_difference_of_its_level(data):
    data["level"] = data["y"].cumsum()
    summed, differenced = (
        qlp(data, **o).fit().irf()
        for o in (
            {"outcome": "cumulative"},
            {
                "response": "level",
                "outcome": "long_difference",
                "horizon": 6,
                "variables": ["x"],
                "controls": {"y": [1, 2]},
            },
        )
    )
    first = qlp(data, outcome="cumulative", variables=["x", "y"]).fit().irf()
    np.testing.assert_allclose(first[BOUNDS], differenced[BOUNDS], atol=1e-7)
    levels = qlp(data).fit().irf()
    assert not np.allclose(summed["upper"], levels.groupby("tau")["upper"].cumsum(), rtol=0.05)


def test_too_few_rows_name_the_largest_horizon_that_works(data):
    with pytest.raises(bq.DataError, match=r"of 55 rows, 3 are left.*11 regressors.*largest horizon that works is 30"):
        qlp(data[:55], lags=4, horizon=48)
    with pytest.warns(bq.CoverageWarning) as caught:
        assert np.isfinite(qlp(data[:55], lags=4, horizon=30).fit().irf()[BOUNDS]).all(axis=None)
    assert any("is long for" in str(warning.message) for warning in caught)
    with pytest.raises(bq.DataError, match="No horizon works"):
        qlp(data[:8], lags=4)
    with pytest.raises(bq.DataError, match="largest horizon"):
        qlp(data, horizon=10**9)


def test_a_thin_tail_is_warned_of_with_its_expected_count(data):
    with pytest.warns(bq.CoverageWarning, match="0.9 at tau = 0.01") as caught:
        model = qlp(data[:100], quantiles=[0.01, 0.5])
    assert caught[0].filename.endswith("helpers.py")
    for result in both(model):
        assert "0.9 at tau = 0.01" in result.warnings[0]
        assert np.isfinite(result.irf()[BOUNDS]).all(axis=None)


def test_constant_duplicated_and_collinear_columns_are_named(data):
    data = data.assign(one=2.5, twin=data["y"], a=np.sin(np.arange(200)), last=np.arange(200) == 197)
    data["mix"] = data["a"] - 3 * data["y"]
    for controls, message in [
        (["one"], "'one' is constant"),
        (["twin"], "collinear: 'y', 'twin'"),
        (["a", "mix"], "collinear: 'y', 'a', 'mix'"),
        (["last"], "'last' is constant on the rows left at horizon 3"),
    ]:
        with pytest.raises(bq.DataError, match=message):
            qlp(data, controls=controls)
    with pytest.raises(bq.DataError, match="more than one column named 'x'"):
        qlp(pd.concat([data, data["x"]], axis=1))
    with pytest.raises(bq.DataError, match=r"At horizon 2, 'y' is collinear with the regressors.*'lead'"):
        qlp(data.assign(lead=data["y"].shift(-2)), controls=["lead"])


@pytest.mark.parametrize("tau", [0, 1, 10, float("nan"), -0.1, "median"])
def test_a_quantile_out_of_range(data, tau):
    with pytest.raises(bq.SpecificationError, match="strictly between 0 and 1") as caught:
        qlp(data, quantiles=[0.5, tau])
    assert ("Did you mean 0.1?" in str(caught.value)) == (tau == 10)


def test_repeated_and_unsorted_quantiles_do_no_harm(data):
    assert (
        qlp(data, quantiles=[0.9, 0.1, 0.3, 0.1 + 0.2])
        .fit()
        .irf()
        .equals(qlp(data, quantiles=[0.1, 0.3, 0.9]).fit().irf())
    )


@pytest.mark.parametrize("scheme", ["response", "all"])
@pytest.mark.parametrize(("factors", "shift"), [((1e-6, 1e-6), 0), ((1e9, 1e-6), 0), ((1, 1e9), 0), ((1, 1), 1e6)])
def test_units_and_origin_do_not_matter(data, factors, shift, scheme):
    options = {"smooth": bq.Smooth(scheme=scheme, grid=[0.5, 4, 32]), "outcome": "cumulative"}
    for usual, changed in zip(
        both(qlp(data, **options)), both(qlp(data * np.array(factors) + shift, **options)), strict=True
    ):
        assert changed.penalty == usual.penalty
        np.testing.assert_allclose(changed.irf()[BOUNDS] * factors[1] / factors[0], usual.irf()[BOUNDS], atol=1e-4)


@pytest.mark.filterwarnings("ignore:The shock departs", "ignore:.*are tied at")
@pytest.mark.parametrize("kind", ["sparse", "binary", "ties", "floor"])
def test_sparse_shocks_and_tied_responses(data, kind):
    rare = np.random.default_rng(0).random(200) < 0.08
    changes = {
        "sparse": {"x": data["x"] * rare},
        "binary": {"x": 1.0 * rare},
        "ties": {"y": data["y"].round()},
        "floor": {"y": data["y"].clip(lower=0)},
    }
    data = data.assign(**changes[kind])
    x, y = complete(lagged(data, 2), outcome(data["y"], 2, "level"))
    for tau in (0.1, 0.5):
        assert rho(y - x @ table(qlp(data).fit(), tau)[2], tau).sum() == pytest.approx(
            linear_program(x, y, tau, 1 - tau)[0]
        )
    bootstrapped = qlp(data).fit(bands="block_bootstrap", replications=30, seed=1)
    for result in (*both(qlp(data)), *both(qlp(data, smooth=True)), bootstrapped):
        assert np.isfinite(result.irf()[BOUNDS]).all(axis=None)


def test_one_outlier_hardly_moves_the_median(data):
    spoilt = data.copy()
    spoilt.iloc[100, 0] += 30 * data["y"].std()
    for clean, dirty in zip(both(qlp(data, quantiles=0.5)), both(qlp(spoilt, quantiles=0.5)), strict=True):
        assert dirty.irf()["estimate"].between(clean.irf()["lower"], clean.irf()["upper"]).all()
        median, mean = (
            np.abs(getattr(clean, kind)()["estimate"] - getattr(dirty, kind)()["estimate"]).max()
            for kind in ("irf", "mean_irf")
        )
        assert median < mean  # not zero: the outlier is also a value of three controls, which no quantile is robust to


def test_missing_values_are_dropped_after_lags_and_leads(data):
    data.iloc[[0, 1, 90], 0] = data.iloc[[140, 199], 1] = np.nan
    estimate = qlp(data, outcome="cumulative").fit()
    x, y = complete(lagged(data, 2), outcome(data["y"], 4, "cumulative"))
    np.testing.assert_allclose(table(estimate, 0.1)[4], linear_program(x, y, 0.1, 0.9)[1], atol=1e-7)
    assert "9 rows dropped for missing values" in " ".join(estimate.summary().split())


def test_descending_dates_are_sorted_and_a_skipped_period_is_missing(data):
    expected = qlp(data).fit().irf()
    assert qlp(data[::-1]).fit().irf().equals(expected)
    as_column = data.reset_index(drop=True).assign(date=data.index.to_timestamp(how="end").strftime("%Y-%m-%d"))
    assert qlp(as_column.sample(frac=1, random_state=0)).fit().irf().equals(expected)
    blanked = data.copy()
    blanked.iloc[70] = np.nan
    for skipped in (data.drop(data.index[70]), blanked.reset_index(drop=True).dropna()):
        assert qlp(skipped).fit().irf().equals(qlp(blanked).fit().irf())


def test_a_repeated_date_is_named(data):
    with pytest.raises(bq.DataError, match="date 1972Q3 appears more than once"):
        qlp(pd.concat([data, data.iloc[[10]]]))


def test_trading_days_are_not_gaps(data):
    days = pd.bdate_range("2001-01-01", periods=204).delete([10, 50, 51, 52])
    assert qlp(data.set_axis(days)).fit().irf().equals(qlp(data).fit().irf())


def test_stacked_countries_are_refused(data):
    panel = pd.concat({"US": data, "DE": data + 1}, names=["where", "date"])
    for stacked in (
        panel,
        panel.reset_index(),
        panel.droplevel(0),
        panel.reset_index(names=["country", "t"]).drop(columns="t"),
    ):
        with pytest.raises(bq.DataError, match="several countries"):
            qlp(stacked)


def test_misspellings_get_the_nearest_names(data):
    data = data.rename(columns={"y": "gdp_growth"}).assign(y=lambda frame: frame["gdp_growth"])
    for attempt, nearest in [
        (lambda: qlp(data, response="gdp_grwth"), "gdp_growth"),
        (lambda: qlp(data, outcome="cumulativ"), "cumulative"),
        (lambda: qlp(data, horizons=4), "horizon"),
        (lambda: bq.Smooth(penalti=4), "penalty"),
        (lambda: qlp(data).sample(sampler="nut"), "nuts"),
        (lambda: qlp(data).sample(chain=2), "chains"),
        (lambda: qlp(data).fit().irf(band="simultanous"), "simultaneous"),
        (lambda: qlp(data, priors={"control": "flat"}), "controls"),
        (lambda: bq.datasets.load("us_marco"), "us_macro"),
    ]:
        with pytest.raises(bq.BayesQLPError, match=f"Did you mean '{nearest}'"):
            attempt()


def test_infinite_values_and_text_are_located(data):
    for value, message in [(np.inf, "'x' is infinite in row 1971Q2"), ("n/a?", r"'x' has text in row 1971Q2: 'n/a\?'")]:
        spoilt = data.astype(object)
        spoilt.iloc[5, 1] = value
        with pytest.raises(bq.DataError, match=message):
            qlp(spoilt)


def test_the_controls_coefficients_are_available(data):
    for result in both(qlp(data)):
        row = result.coefficients(level=0.99).query("tau == 0.5 and horizon == 1 and term == 'y'").iloc[0]
        assert row["lower"] < 0.3 < row["upper"] < row["lower"] + 0.6


def test_a_second_response_changes_the_first_only_through_the_controls(data):
    data["w"] = np.random.default_rng(0).standard_normal(200)
    models = qlp(data, smooth=True), qlp(data, smooth=True, response=["w", "y"])
    for alone, joined in ([each.fit() for each in models], [each.sample(**QUICK | {"draws": 2000}) for each in models]):
        # Joint draws are other draws of the same law, and a standard error is about 0.13.
        error = 0.05 if isinstance(alone, bq.Posterior) else 1e-12
        np.testing.assert_allclose(joined.irf().query("response == 'y'")[BOUNDS], alone.irf()[BOUNDS], atol=error)
        assert joined.penalty["y"] == alone.penalty
    assert "w(t-2)" in qlp(data, response=["w", "y"], variables=None).fit().summary()


def test_the_same_seed_gives_the_same_draws_with_any_workers(data):
    model = qlp(data, smooth=True)
    assert model.sample(**QUICK, n_jobs=1).idata.posterior.equals(model.sample(**QUICK, n_jobs=2).idata.posterior)


def test_unconverged_chains_are_named_with_a_remedy(data):
    with pytest.warns(bq.ConvergenceWarning, match=r"irf\[response=y, tau=0\.\d, horizon=\d\].*draws=\d+"):
        posterior = qlp(data).sample(draws=30, tune=0, thin=1, seed=1)
    assert "have not converged" in posterior.summary()


@pytest.mark.parametrize("name", ["<b>x", "=1+1", "a$b_c$", r"$\oops$", "Größe", "a/b"])
def test_odd_names_stay_text(data, name, tmp_path):
    model = qlp(data.rename(columns={"y": name}), response=name, variables=[name, "x"])
    posterior = model.sample(**QUICK)
    assert name in posterior.summary() and "<b>" not in posterior.summary().html
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure = posterior.plot()
        figure.canvas.draw()
    assert figure.axes[0].get_ylabel().replace(r"\$", "$") == name
    posterior.save(tmp_path / "p.nc")
    assert bq.load(tmp_path / "p.nc").irf().equals(posterior.irf())


def test_a_specification_cannot_change(data):
    model = qlp(data)
    expected = qlp(data).fit().irf()
    data.iloc[:50] = 0
    assert model.fit().irf().equals(expected)
    with pytest.raises(AttributeError):
        model.lags = 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["y"]}, "must include the shock"),
        ({"variables": ["y", "x", "y"]}, "twice"),
        ({"controls": ["x"]}, "cannot be a control"),
        ({"lags": -1}, "at least 0"),
        ({"horizon": 2.5}, "whole number"),
        ({"horizon": 0}, "fixed by the ordering"),
        ({"shock_size": 0}, "not be zero"),
        ({"smooth": 8}, r"bq.Smooth\(penalty=8\)"),
        ({"smooth": True, "horizon": 3}, "need a horizon above"),
        ({"smooth": {"penalty": "cv"}, "lags": "bic"}, "one criterion"),
        ({"smooth": {"difference": 4}}, "1, 2, 3"),
        ({"priors": {"penalty": {"distribution": "Gamma"}}}, "hyperprior"),
    ],
)
def test_invalid_specifications(data, options, message):
    with pytest.raises(bq.BayesQLPError, match=message):
        qlp(data, **options)


def test_a_shock_with_few_events_is_warned_of(data):
    with pytest.warns(bq.CoverageWarning, match="only 4 periods"):
        qlp(data.assign(x=np.arange(200) % 50 == 20))
