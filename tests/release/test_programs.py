"""Programs written against the release, and the files that it saved, still give its answers."""

import re

import numpy as np
import pandas as pd
import pytest
from release import answers, programs

import bayesqlp as bq
from bayesqlp.estimators.common import table_posterior
from bayesqlp.estimators.sqvar import spillovers
from bayesqlp.inference import bootstrap, composite, corrected, density, factored

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")

# Answers that the release got wrong keep their outline only. Its quantiles had no tails beyond the fitted grid, and its
# non-crossing posteriors leant towards wherever the constraints left most room.
_TAILS = ["expected_shortfall", "density"]
_SYSTEMS_TAILS = [
    *_TAILS, "forecast", "growth_at_risk", "probability_below", "ranks", "copula", "innovation_covariance",
    "stationarity", "girf", "connectedness",
]  # fmt: skip
_CORRECTED = {
    "fit-qlp_noncrossing": _TAILS,
    "fit-qlp_noncrossing_smoothed": _TAILS,
    "fit-sqvar": _SYSTEMS_TAILS,
    "fit-sqvar_screened": _SYSTEMS_TAILS,
    "backtests": ["sqvar.table", "sqvar.scores"],
}
_CORRECTED_POSTERIORS = re.compile(r"(sample|calibrated|graph|study)-(qlp_noncrossing|sqvar)", re.IGNORECASE)
_NEVER_CORRECTED = {"specification", "seed", "data", "dimensions", "variables", "files", "mean_irf", "outcomes"}


@pytest.fixture(autouse=True)
def _released_variances(monkeypatch):
    """Put back the formulas that made bands miss their level on real data, so that all else is still held to the digit.

    tests/estimators/test_real_bands.py tests those that replace them.
    """
    row_weights = bootstrap.row_weights
    monkeypatch.setattr(corrected, "densities", lambda r, taus, x: corrected.kernel_densities(r, taus, x.shape[1]))
    monkeypatch.setattr(
        corrected, "densities_at_fit", lambda r, taus, x: corrected.kernel_densities_at_fit(r, taus, x.shape[1])
    )
    monkeypatch.setattr(composite, "gaps_over_kernel", lambda r, taus, x: np.ones(len(taus)))
    monkeypatch.setattr(table_posterior, "under_matching_prior", lambda table: table)
    monkeypatch.setattr(factored, "with_clustered_hits", lambda covariance, x, signs: covariance)
    monkeypatch.setattr(spillovers, "with_noise_allowed", lambda at_mean, *of_draws: of_draws)
    monkeypatch.setitem(bq.IVXQR.__init__.__kwdefaults__, "covariance", "iid")
    monkeypatch.setattr(
        bootstrap, "row_weights", lambda kind, rng, times, length: row_weights(kind, rng, np.arange(len(times)), length)
    )


def departures(name):
    released, current = answers.read(name), answers.plain(programs.PROGRAMS[name]())
    corrected = set(released) - _NEVER_CORRECTED if _CORRECTED_POSTERIORS.match(name) else _CORRECTED.get(name, [])
    for key in set(corrected) & set(current):
        released[key], current[key] = answers.outline(released[key]), answers.outline(current[key])
    return list(answers.departures(released, current))


@pytest.mark.parametrize("name", programs.PROGRAMS)
def test_the_released_answers_still_hold(name):
    assert departures(name) == []


@pytest.mark.parametrize("name", ["fit-ivxqr", "fit-svar", "fit-qlpi", "fit-qlp_noncrossing", "fit-qlp_several"])
def test_the_corrected_variances_keep_every_released_table_and_column(name, monkeypatch):
    monkeypatch.undo()
    current = answers.plain(programs.PROGRAMS[name]())
    outlines = [
        answers.outline({key: each[key] for key in each if key != "confidence_set"})
        for each in (answers.read(name), current)
    ]
    assert list(answers.departures(*outlines)) == []


def test_no_recorded_program_or_saved_file_was_dropped():
    recorded = {path.stem for path in answers.RECORDED.glob("*.json") if not path.stem.startswith("interface-")}
    assert recorded == set(programs.PROGRAMS)


@pytest.mark.parametrize("name", ["fit-qlp", "sample-qlp", "fit-svar", "fit-ivxqr"])
def test_the_guard_notices_a_bandwidth_that_is_one_percent_off(name, monkeypatch):
    released = density.hall_sheather
    monkeypatch.setattr(density, "hall_sheather", lambda taus, rows: 0.99 * released(taus, rows))
    assert any("/coefficients/columns/lower was" in complaint for complaint in departures(name))


def test_the_guard_notices_a_saved_file_that_opens_only_in_part(monkeypatch):
    import xarray as xr

    whole = xr.Dataset.load
    monkeypatch.setattr(xr.Dataset, "load", lambda group: whole(group).drop_vars("irf_raw", errors="ignore"))
    assert "/dimensions/irf_raw is gone" in departures("file-v1-qlp_posterior")


def test_the_guard_notices_a_sign_or_an_order_among_the_rows_that_it_does_not_keep():
    released = pd.DataFrame({"estimate": np.linspace(1, 2, 45)})
    flipped, swapped = released.copy(), released.copy()
    flipped.iloc[2] *= -1
    swapped.iloc[[2, 3]] = released.iloc[[3, 2]].to_numpy()
    for changed in (flipped, swapped):
        assert list(answers.departures(answers.plain(released), answers.plain(changed)))
