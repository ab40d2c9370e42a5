"""Every pair of an estimator's options is refused clearly, or gives a result that obeys the same invariants.

A case holds several options, and the seeded cases hold every pair between them. Its second fit sees the same data in
disguise: rows and columns reversed, the response and the shock in other units, the shock negated, and the state and the
categories recoded.
"""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, has_one_shock
from numpy.testing import assert_allclose

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")

Y_UNIT, X_UNIT = 100.0, -10.0
QUANTILES = [0.25, 0.75]
CHAINS = {"draws": 400, "chains": 1, "tune": 50, "thin": 2, "check": False, "seed": 1, "n_jobs": 1}
OTHER_STATE = {"low": "high", "high": "low", "negative": "positive", "positive": "negative"}


def table(noise=False, periods=163):
    rng = np.random.default_rng(7)
    data = bq.simulate.simultaneous_svar().sample(periods, seed=7)
    if noise:
        data["y"] = rng.standard_normal(periods)
    return data.assign(
        w=rng.standard_normal(periods),
        z2=data["z"] + rng.standard_normal(periods),
        slack=(np.sin(np.arange(periods) / 7) > 0) * 1.0,
        season=pd.Categorical(np.resize(["a", "b", "c"], periods)),
    ).set_axis(pd.period_range("1960Q1", periods=periods, freq="Q"))


def disguised(data, x_unit, options):
    # Smoothing every coefficient smooths each category's difference from the first, so that one stays.
    keeps_first = getattr(options.get("smooth"), "scheme", None) == "all"
    changed = data.assign(
        y=Y_UNIT * data["y"] + 5,
        x=x_unit * data["x"],
        w=3 * data["w"] - 2,
        slack=1 - data["slack"],
        season=data["season"].cat.reorder_categories(["a", "c", "b"] if keeps_first else ["c", "a", "b"]),
    )
    return changed.iloc[::-1, ::-1]


PROJECTION = {"response": "y", "shock": "x", "variables": ["y", "x"], "lags": 1, "horizon": 3}
REGRESSORS = {
    "controls": {"controls": {"w": [0, 1]}},
    "categorical": {"controls": "season"},
    "dummies": {"dummies": {"event": "1975Q1 to 1976Q3"}},
    "exclude": {"exclude": "1980Q1 to 1981Q1"},
    "bic": {"lags": "bic", "max_lags": 2},
    "std": {"shock_size": "std"},
    "responses": {"response": ["y", "x"]},
    "shock_first": {"variables": ["x", "y"]},
}
OF_PROJECTIONS = REGRESSORS | {
    "no_lags": {"lags": 0},
    "cumulative": {"outcome": "cumulative"},
    "long_difference": {"outcome": "long_difference"},
    "smooth": {"smooth": bq.Smooth(2, difference=1)},
    "state": {"state": "slack"},
    "bootstrap": {"fit": {"bands": "weighted_bootstrap", "replications": 20, "block_length": 3}},
}
# The estimator, its base model, and its options. "fit" holds those of fit(); "sample" says that they concern sample().
ESTIMATORS = {
    "QLP": (
        PROJECTION,
        OF_PROJECTIONS
        | {
            "smooth_all": {"smooth": bq.Smooth("bic", difference=2, scheme="all", grid=[1, 8])},
            "transition": {"state": bq.State("slack", transition=1.5)},
            "sign": {"state": "sign"},
            "own_sign": {"state": "own_sign"},
            "noncrossing": {"noncrossing": True, "knots": 1, "quantile_grid": 6},
            "paper": {"fit": {"covariance": "hac"}},
            "flat": {"priors": "flat", "sample": True},
        },
    ),
    "QLPI": (
        PROJECTION | {"instrument": "z", "grid": 21},
        OF_PROJECTIONS
        | {
            "instruments": {"instrument": ["z", "z2"], "instrument_lags": 0},
            "paper": {"covariance": "hac", "fit": {}},
            "laplace": {"criterion": "laplace", "sample": True},
        },
    ),
    "GQLP": (
        PROJECTION | {"grid": 41},
        OF_PROJECTIONS
        | {
            "instrument": {"instrument": "z"},
            "quadratic": {"degree": 2},
            "logit": {"probability_model": "logit"},
            "laplace": {"criterion": "laplace", "sample": True},
        },
    ),
    "QuantileSVAR": (
        PROJECTION,
        REGRESSORS
        | {"qirf1": {"kind": "qirf1"}, "gmm": {"criterion": "gmm"}, "flat": {"priors": "flat", "sample": True}},
    ),
    "IVXQR": (
        {"response": "y", "predictors": "x"},
        {
            "predictors": {"predictors": ["x", "w"]},
            "separately": {"separately": True},
            "delta": {"delta": 0.7},
            "exclude": REGRESSORS["exclude"],
            "paper": {"covariance": "iid", "fit": {}},
            "laplace": {"criterion": "laplace", "sample": True},
        },
    ),
    "SQVAR": (
        {"variables": ["y", "x"], "knots": 1, "quantile_grid": 6, "penalty": 0, "region": "data"},
        {
            "lags": {"lags": 2},
            "variables": {"variables": ["w", "y", "x"]},
            "exclude": REGRESSORS["exclude"],
            "penalty": {"penalty": 0.05},
            "simplex": {"region": "simplex"},
            "student": {"copula": "student"},
            "screen": {"screen": 2},
            "shrinkage": {"shrinkage": 2.0, "sample": True},
        },
    ),
}
# The only pairs that may be refused, with words of the error.
REFUSED = {
    ("QLPI", "dummies", "state"): "In the .* state: The regressor 'event' is constant",
    ("GQLP", "dummies", "state"): "In the .* state: The regressor 'event' is constant",
    ("GQLP", "logit", "laplace"): "probability_model='linear' alone",
    ("GQLP", "dummies", "logit"): "the controls separate the outcomes",
    ("QuantileSVAR", "gmm", "flat"): "priors belong to criterion='laplace'",
}
MOST_TOGETHER = 7


def can_combine(estimator, pair):
    first, second = (ESTIMATORS[estimator][1][name] for name in pair)
    return not first.keys() & second.keys() - {"sample"} and (estimator, *pair) not in REFUSED


def checked_pairs(estimator, case):
    """A sampled case says nothing of fit(), and so counts only for the options that made it one."""
    options = ESTIMATORS[estimator][1]
    sampled = {name for name in case if "sample" in options[name]}
    in_order = [name for name in options if name in case]
    return {pair for pair in combinations(in_order, 2) if not sampled or sampled & set(pair)}


def cases_of(estimator):
    """Greedily: each starts from a pair that none has yet, and adds the options that bring the most new ones."""
    rng = np.random.default_rng(0)
    names = list(ESTIMATORS[estimator][1])
    allowed = {pair for pair in combinations(names, 2) if can_combine(estimator, pair)}
    left = set(allowed)
    while left:
        case = list(min(left))
        while len(case) < MOST_TOGETHER:
            fitting = [
                name
                for name in rng.permutation(names).tolist()
                if all((name, other) in allowed or (other, name) in allowed for other in case)
            ]
            gains = {name: len(checked_pairs(estimator, [*case, name]) & left) for name in fitting}
            best = max(gains, key=gains.get, default=None)
            if best is None or gains[best] <= len(checked_pairs(estimator, case) & left):
                break
            case.append(best)
        left -= checked_pairs(estimator, case)
        yield pytest.param(estimator, case, id="-".join([estimator, *case]))


CASES = [case for estimator in ESTIMATORS for case in cases_of(estimator)]


def options_of(estimator, names):
    base, choices = ESTIMATORS[estimator]
    return base | {key: value for name in names for key, value in choices[name].items()}


def result_of(estimator, data, options, unit=1.0):
    """``unit`` is the size of the undisguised unit shock."""
    options = {"quantiles": QUANTILES, **options}
    fit = options.pop("fit", {"covariance": "factored"})
    sampled = options.pop("sample", False)
    if "shock" in options:
        options.setdefault("shock_size", unit)
    model = getattr(bq, estimator)(data, **options)
    return model.sample(**CHAINS) if sampled else model.fit(seed=1, n_jobs=1, **fit)


def reported(result):
    """The bands of y, indexed by their cells."""
    rows = result.irf() if has_one_shock(result) else result.coefficients().query("term in ('x', 'x(t-1)')")
    return rows.query("response == 'y'").set_index([key for key in ("state", "tau", "horizon") if key in rows])[BOUNDS]


def undisguised(rows, options, x_unit):
    """Of the disguised model's bands."""
    factor = pd.Series(1 / Y_UNIT, rows.index)
    if "shock" not in options:
        factor *= x_unit
    elif options.get("shock_size") == "std":
        factor *= -1
    if "state" in rows.index.names:
        factor[rows.index.get_level_values("state") == "difference"] *= -1
    scaled = rows.mul(factor, axis=0)
    scaled[["lower", "upper"]] = np.sort(scaled[["lower", "upper"]], axis=1)
    return scaled.rename(index=OTHER_STATE, level="state") if "state" in rows.index.names else scaled


def check_disguise(estimator, options, rows):
    x_unit = abs(X_UNIT) if options.get("region") == "simplex" else X_UNIT  # the paper's simplex is not symmetric
    result = result_of(estimator, disguised(table(), x_unit, options), options, x_unit)
    other = undisguised(reported(result), options, x_unit).loc[rows.index]
    widths = (rows["upper"] - rows["lower"]).replace(np.inf, np.nan)
    scale = np.fmax(widths, widths.median()).to_numpy()[:, None]
    if options.get("sample"):  # other draws of the same posterior
        assert_allclose(other / scale, rows / scale, atol=0.3)
        return
    # Each state of QLPI and GQLP has a bootstrap seed of its own, which goes by its name.
    seeds_differ = estimator != "QLP" and "state" in options and "bands" in options.get("fit", {})
    compared = ["estimate"] if seeds_differ else BOUNDS
    # Several slopes of a step-function criterion are searched for, not solved, and the search has a direction.
    searched = options.get("degree") == 2 or (estimator == "QuantileSVAR" and options.get("criterion") == "gmm")
    assert_allclose(other[compared] / scale, rows[compared] / scale, atol=0.1 if searched else 0.02)


def check_tables(result):
    """Of a result with responses."""
    responses = result.irf()
    if "state" in responses:
        first, second, difference = (result.select(state) for state in result.states)
        assert_allclose(difference.irf()["estimate"], second.irf()["estimate"] - first.irf()["estimate"], atol=1e-7)
        for state in result.states:
            assert_allclose(result.select(state).irf()[BOUNDS], responses.query("state == @state")[BOUNDS])
            check_tables(result.select(state))
    elif not isinstance(result, bq.QuantileSVAREstimate | bq.QuantileSVARPosterior):
        coefficients = result.coefficients()
        of_shock = coefficients[coefficients["term"] == coefficients["term"].iloc[-1]]
        assert_allclose(of_shock[BOUNDS] * result.stored.shock_size, responses[BOUNDS], atol=1e-7)


def check_forecast(result, options):
    """Moving the shock variable at the origin moves the forecast by the response, in the origin's state."""
    if options.get("state") in ("sign", "own_sign") or options.get("sample"):
        return
    origin = "1990Q1"
    size = result.stored.shock_size
    now = result.data.loc[origin, "x"]
    before, after = (result.forecast(origin, shock=now + move).quantiles()["estimate"] for move in (0, 1e-3 * size))
    rows = (
        result.irf().query("horizon > 0").sort_values(["response", "horizon"], ascending=[False, True], kind="stable")
    )
    expected = rows["estimate"].to_numpy()
    if "state" in options:
        weight = result.select("low").data.loc[origin, "state"]
        low, high = (rows.query("state == @state")["estimate"].to_numpy() for state in ("low", "high"))
        expected = low + weight * (high - low)
    assert_allclose(1e3 * (after - before), expected, atol=1e-4)


@pytest.mark.parametrize(("estimator", "first", "second"), REFUSED)
def test_a_pair_that_cannot_work_is_refused(estimator, first, second):
    with pytest.raises(bq.BayesQLPError, match=REFUSED[estimator, first, second]):
        result_of(estimator, table(), options_of(estimator, [first, second]))


@pytest.mark.parametrize(("estimator", "names"), CASES)
def test_options_together_obey_the_invariants(estimator, names, tmp_path):
    options = options_of(estimator, names)
    result = result_of(estimator, table(), options)
    rows = reported(result)
    assert np.isfinite(rows["estimate"]).all()
    check_disguise(estimator, options, rows)
    if has_one_shock(result):
        check_tables(result)
    if estimator == "QLP":
        check_forecast(result, options)
    result.save(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(reported(bq.load(tmp_path / "result.nc")), rows)


@pytest.mark.parametrize("estimator", ["QLP", "QuantileSVAR"])
def test_negating_the_response_mirrors_the_quantiles(estimator):
    base, choices = ESTIMATORS[estimator]
    data = table()
    for name, option in choices.items():
        if name in ("paper", "gmm", "flat"):  # their formulas or draws are not symmetric to the digit
            continue
        rows = reported(result_of(estimator, data, base | option))
        mirrored = -reported(result_of(estimator, data.assign(y=-data["y"]), base | option))
        mirrored = mirrored.rename(index=dict(zip(QUANTILES, QUANTILES[::-1], strict=True)), level="tau")
        assert_allclose(mirrored.loc[rows.index, ["estimate", "upper", "lower"]], rows, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("name", ["cumulative", "categorical", "smooth", "state"])
def test_nothing_beats_the_benchmark_on_noise(name):
    base, choices = ESTIMATORS["QLP"]
    options = base | {"outcome": "cumulative", "horizon": 2, "quantiles": QUANTILES} | choices[name]
    scores = bq.QLP(table(noise=True, periods=400), **options).backtest(step=9, n_jobs=1).scores()
    assert 0.95 < scores["loss"].sum() / scores["benchmark"].sum() < 1.15
