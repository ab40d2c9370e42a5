"""A report's opening sentences claim what the bands show, and no more."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, qlp

import bayesqlp as bq
from bayesqlp.results.captions import Shock
from bayesqlp.results.findings import ResponseFinding, response_finding
from bayesqlp.results.record import Record

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")


def opening(path, size=1.0):
    """Of a path whose pointwise band reaches 1 to either side, and its simultaneous one 2."""
    record = Record("QLP", {}, [], options={"sampler": "lte"}, period="quarter", units={"y": "points"})
    frame = pd.DataFrame({"response": "y", "tau": 0.05, "horizon": range(len(path)), "estimate": path})
    bands = [frame.assign(lower=frame["estimate"] - reach, upper=frame["estimate"] + reach) for reach in (1, 2)]
    return ResponseFinding(record, Shock("x", size), 0.9, *bands).of_the_tails()[0]


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ([0.5, -0.9, 0.1], "has no clear effect on the 5% quantile of y"),
        (
            [0.5, -1.5, 0.1],
            "may lower the 5% quantile of y by 1.50 points after 1 quarter (90% credible interval 0.50 to",
        ),
        ([2.5, 1.0, 0.0], "raises the 5% quantile of y by 2.50 points on impact"),
        (
            [1.5, -2.5, -3.0],
            "lowers the 5% quantile of y by 3.00 points after 2 quarters (90% credible interval 2.00 to 4",
        ),
        ([2.5, 0.0, -3.0], "moves the 5% quantile of y down at some horizons and up at others"),
        ([1.5, 0.0, -1.8], "may move the 5% quantile of y down at some horizons and up at others"),
    ],
)
def test_the_verb_follows_the_bands(path, words):
    assert words in opening(path)


def test_a_negative_shock_is_a_fall():
    assert opening([3.0], -2).startswith("A fall of 2 units in x raises")


def test_noise_is_seldom_called_a_clear_effect():
    claims = []
    for seed in range(20):
        noise = pd.DataFrame(np.random.default_rng(seed).standard_normal((170, 2)), columns=["y", "x"])
        sentences = response_finding(qlp(noise, lags=1, horizon=12, quantiles=[0.1, 0.9]).sample(**QUICK), 0.9)
        claims += [bool(re.search(r"\b(raises|lowers|moves)\b", sentence)) for sentence in sentences[:2]]
    assert np.mean(claims) <= 0.2  # by the pointwise bands it would be about 0.7


def test_a_true_asymmetry_is_found_with_its_signs():
    data = bq.simulate.stress_var().sample(2000, seed=1)
    growth, stress = data.columns
    model = bq.QLP(
        data, response=growth, shock=stress, variables=[growth, stress], lags=1, horizon=2, quantiles=[0.05, 0.5]
    )
    lowest, median, equality = response_finding(model.sample(**QUICK), 0.9)
    assert "lowers the 5% quantile" in lowest and median.startswith("It lowers the 50% quantile")
    assert equality.startswith("The quantiles respond differently")


def test_states_and_restrictions_are_named(data):
    by_state = response_finding(qlp(data, state="y", horizon=2).sample(**QUICK), 0.9)
    assert by_state[0].startswith("In the state “Low y”") and "states differ" in by_state[2]
    restricted = qlp(data, horizon=2, priors={"irf": bq.Sign("negative")}).sample(**QUICK)
    assert response_finding(restricted, 0.9)[0].startswith("Under the study's priors")


def test_one_state_alone_and_summed_quantiles_are_named(data):
    options = {"response": "y", "shock": "x", "variables": ["y", "x"], "lags": 1, "horizon": 2}
    alone = bq.GQLP(data, **options, state=bq.State("y", only="high")).sample(**QUICK)
    assert response_finding(alone, 0.9)[0].startswith("In the state “High y”")
    summed = bq.QuantileSVAR(data, **options, outcome="cumulative").sample(**QUICK)
    assert all("running sum of the one-step" in line for line in response_finding(summed, 0.9)[:2])


@pytest.mark.parametrize("shock_size", [1, -1])
def test_with_signs_a_fall_and_a_rise_each_have_their_own_effect(shock_size):
    x, errors = np.random.default_rng(1).standard_normal((2, 600))
    kinked = pd.DataFrame({"x": x, "y": errors - np.abs(x)})  # both lower y
    model = bq.QLP(kinked, response="y", shock="x", lags=0, horizon=1, state="own_sign", shock_size=shock_size)
    fall, rise, verdict = response_finding(model.sample(**QUICK), 0.9)
    assert fall.startswith("A fall of 1 unit in x lowers") and rise.startswith("A rise of 1 unit in x lowers")
    assert "clearly not the mirror image" in verdict
