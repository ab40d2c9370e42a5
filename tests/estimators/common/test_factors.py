import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, qlp
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.multivariate.pca import PCA

import bayesqlp as bq
from bayesqlp.data.components import principal_components

NAMES = [f"c{number}" for number in range(12)]


def members(rows=200, seed=0):
    """Two factors, and twelve columns of them in all sorts of units."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((rows, 2)) * [1.5, 0.8]
    loadings = np.column_stack([rng.uniform(0.6, 1.2, 12), np.tile([1, -1], 6)])
    return factors, (factors @ loadings.T + 0.6 * rng.standard_normal((rows, 12))) * np.logspace(-3, 4, 12) + 7


@pytest.fixture
def wide(data):
    return data.assign(**dict(zip(NAMES, members()[1].T, strict=True)))


def test_complete_columns_give_the_ordinary_principal_components(wide):
    result = qlp(wide, controls=bq.Factors(NAMES, 2)).fit()
    theirs = PCA(wide[NAMES], ncomp=2).factors.to_numpy()
    ours = result.data[["factor_1", "factor_2"]].to_numpy()
    assert np.abs(ours) == pytest.approx(np.abs(theirs / theirs.std(axis=0)))
    loadings = result.loadings().query("factor == 'factor_1'")["loading"]
    assert loadings.tolist() == pytest.approx(wide[NAMES].corrwith(result.data["factor_1"]).tolist())
    by_hand = qlp(wide.assign(p=theirs[:, 0], q=theirs[:, 1]), controls=["p", "q"]).fit()
    assert result.irf()[BOUNDS].to_numpy() == pytest.approx(by_hand.irf()[BOUNDS].to_numpy())


@given(st.integers(0, 1000), st.floats(0, 0.4))
def test_gaps_hardly_blur_the_factor_and_a_date_uses_no_other(seed, share):
    factors, values = members(120, seed)
    values[np.random.default_rng(seed).random(values.shape) < share] = np.nan
    values[:60, 0] = np.nan
    components = principal_components("f", NAMES, values[:, None], 2, np.eye(12)[1])
    scores = components.scores(values[:, None])[:, 0, 0]
    assert pd.Series(scores).corr(pd.Series(factors[:, 0])) > 0.9
    assert components.scores(values[:5, None])[:, 0, 0] == pytest.approx(scores[:5], nan_ok=True)


def test_the_sign_follows_its_column_and_a_factor_can_be_the_shock(wide):
    def response(sign):
        controls = {"stress": bq.Factors(NAMES, sign=sign)}
        result = qlp(wide, shock="stress", variables=["y", "stress"], controls=controls).fit()
        return result.irf()["estimate"].to_numpy(), result.data["stress"].corr(wide["c3"])

    (rising, positive), (falling, negative) = response("c3"), response("-c3")
    assert positive > 0.5 and negative == pytest.approx(-positive)
    assert rising == pytest.approx(-falling)
    with pytest.warns(bq.CoverageWarning, match="may flip that factor"):
        qlp(wide, controls=bq.Factors([*NAMES, "x"], sign="x"))


def test_groups_are_written_in_three_ways(wide):
    first, second = NAMES[:6], NAMES[6:]
    models = [
        qlp(wide, controls=controls)
        for controls in (
            bq.Factors({"a": first, "b": second}, sign="-c7"),
            {"a": bq.Factors(first), "b": bq.Factors(second, sign="-c7")},
            {"a": {"columns": first}, "b": {"columns": second, "sign": "-c7"}},
        )
    ]
    assert len({repr(model) for model in [*models, models[0].replace()]}) == 1
    assert models[0].fit().forecast().drivers()["driver"].unique().tolist() == ["baseline", "y", "x", "a", "b"]


def test_a_backtests_factors_see_only_the_past(wide):
    wide.loc[:"2001Q1", "c0"] = np.nan
    changed = wide.copy()
    changed.loc["2000Q2":, NAMES[1:]] *= np.linspace(-50, 50, 11)
    controls = bq.Factors(NAMES, 2)
    forecasts = [
        qlp(each, controls=controls).backtest("2000Q1", end="2000Q1", n_jobs=1).table()["forecast"]
        for each in (wide, changed)
    ]
    then = qlp(wide[:"2000Q1"], controls=bq.Factors(NAMES[1:], 2)).fit().forecast().quantiles()["estimate"]
    assert forecasts[0].tolist() == forecasts[1].tolist() == pytest.approx(then.tolist())


def test_a_date_with_too_few_columns_has_no_factor(wide):
    wide.loc["1980Q1", NAMES[:9]] = np.nan
    wide.loc["1990Q1", NAMES[:8]] = np.nan
    factor = qlp(wide, controls=bq.Factors(NAMES)).fit().data["factor"]
    assert factor.index[factor.isna()].astype(str).tolist() == ["1980Q1"]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda data: bq.Factors(NAMES[:2], 3), "too few for count=3"),
        (lambda data: bq.Factors(NAMES, sign="c99"), "Unknown column in sign"),
        (lambda data: bq.Factors(NAMES, sign=["c1", "c2"]), "One decides"),
        (lambda data: qlp(data, controls=bq.Factors(["c1", "d2"])), "Unknown column 'd2'"),
        (lambda data: qlp(data, controls={"c1": bq.Factors(NAMES)}), "name of a column in use"),
        (lambda data: qlp(data, controls=[bq.Factors(NAMES), bq.Factors(NAMES)]), "lists 'factor' twice"),
        (lambda data: qlp(data.assign(c4=1.0), controls=bq.Factors(NAMES)), "'c4' is constant"),
        (lambda data: qlp(data.assign(c1=data["c0"]), controls=bq.Factors(NAMES[:2], 2)), "collinear"),
        (lambda data: qlp(data, response="factor", controls=bq.Factors(NAMES)).backtest(), "define it anew"),
        (lambda data: qlp(data).fit().loadings(), "no bq.Factors"),
        (
            lambda data: qlp(data, shock="factor", variables=None, controls=bq.Factors(NAMES)).placebo(),
            "replace a factor",
        ),
    ],
)
def test_mistakes_are_named(wide, build, cause):
    with pytest.raises(bq.BayesQLPError, match=cause):
        build(wide)
