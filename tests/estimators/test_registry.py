"""One registration is all that a new estimator needs, as docs/reference/architecture.md promises."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from estimators.toy import BareLP
from helpers import QUICK, linear_program
from scipy.stats import norm

import bayesqlp as bq
from bayesqlp.estimators import registry
from bayesqlp.estimators.registry import REGISTRY, Registration

ROWS = 400
NOISE = 5.0
TAUS = [0.25, 0.5]
TRUTH = [3.0, -2.0]
STUDY = """
estimator = "BareLP"
data = { file = "data.csv" }
model = { response = "y", shock = "x", horizon = 1, quantiles = [0.25, 0.5] }
sample = { draws = 200, chains = 2, check = false, seed = 1 }
"""


@pytest.fixture
def registered():
    registration = Registration(BareLP)
    REGISTRY.append(registration)
    yield
    REGISTRY.remove(registration)


@pytest.fixture
def data():
    """An independent shock that moves every quantile by TRUTH, in units far from standardised ones."""
    rng = np.random.default_rng(1)
    x = rng.normal(4, 2, ROWS)
    y = np.convolve(x, TRUTH)[:ROWS] + rng.normal(10, NOISE, ROWS)
    return pd.DataFrame({"y": y, "x": x}, index=pd.period_range("1920Q1", periods=ROWS, freq="Q", name="date"))


@pytest.fixture
def model(data, registered):
    return BareLP(data, response="y", shock="x", horizon=1, quantiles=TAUS)


@pytest.fixture(params=["fit", "sample"])
def result(request, model):
    return model.fit(seed=1) if request.param == "fit" else model.sample(**QUICK)


@pytest.fixture
def study(data, tmp_path):
    data.to_csv(tmp_path / "data.csv")
    (tmp_path / "bare.toml").write_text(STUDY)
    return tmp_path / "bare.toml"


def exact_slopes(data):
    """HiGHS's slopes, by quantile and then horizon."""
    design = np.column_stack([np.ones(ROWS), data["x"]])
    y = data["y"].to_numpy()
    return [linear_program(design[: ROWS - h], y[h:], tau, 1 - tau)[1][-1] for tau in TAUS for h in (0, 1)]


def true_errors():
    """The slopes' asymptotic standard errors, by quantile and then horizon."""
    taus = np.array(TAUS)
    per_unit_of_noise = np.sqrt(taus * (1 - taus) / ROWS) / norm.pdf(norm.ppf(taus)) / 2
    # At each horizon, the other period's shock is part of the noise.
    noise = np.hypot(NOISE, 2 * np.array(TRUTH[::-1]))
    return np.outer(per_unit_of_noise, noise).ravel()


def test_fit_solves_the_linear_program(model, data):
    np.testing.assert_allclose(model.fit(seed=1).irf()["estimate"], exact_slopes(data))


def test_responses_and_bands_agree_with_the_truth(result):
    irf = result.irf(level=0.9)
    misses = (irf["estimate"] - np.tile(TRUTH, len(TAUS))) / true_errors()
    errors = (irf["upper"] - irf["lower"]) / (2 * norm.ppf(0.95))
    assert misses.abs().max() < 3
    # Averaged, because one quantile's estimated error is itself noisy.
    assert (errors / true_errors()).mean() == pytest.approx(1, abs=0.25)


def test_the_recorded_seed_repeats_the_bands(model):
    estimate = model.fit()
    pd.testing.assert_frame_equal(model.fit(seed=estimate.seed).irf(), estimate.irf())


def test_pymc_graph_peaks_at_the_linear_program(model, data):
    graph = model.to_pymc()
    (irf,) = graph.replace_rvs_by_values([graph["irf"]])
    responses = graph.compile_fn(irf, inputs=graph.value_vars, mode="FAST_COMPILE")
    log_density = graph.compile_logp(mode="FAST_COMPILE")
    start = graph.initial_point()["z"]
    steps = np.random.default_rng(1).normal(size=(20, *start.shape))
    np.testing.assert_allclose(responses({"z": start}).ravel(), exact_slopes(data))
    assert all(log_density({"z": start + step}) < log_density({"z": start}) for step in steps)


def test_a_saved_result_loads_whole(result, tmp_path):
    result.save(tmp_path / "result.nc")
    loaded = bq.load(tmp_path / "result.nc")
    assert type(loaded) is type(result)
    pd.testing.assert_frame_equal(loaded.irf(), result.irf())
    pd.testing.assert_frame_equal(loaded.coefficients(), result.coefficients())


def test_it_compares_with_a_shipped_estimator(model, data):
    same_regression = bq.QLP(data, response="y", shock="x", variables=["x", "y"], lags=0, horizon=1, quantiles=TAUS)
    comparison = bq.compare(bare=model.fit(seed=1), qlp=same_regression.fit())
    estimates = comparison.table()[["estimate_bare", "estimate_qlp"]]
    np.testing.assert_allclose(estimates.T, [exact_slopes(data)] * 2)
    assert len(comparison.plot().axes) == len(TAUS)


def test_each_panel_draws_its_quantile(model, data):
    panels = model.fit(seed=1).plot().axes
    for panel, path in zip(panels, np.reshape(exact_slopes(data), (len(TAUS), -1)), strict=True):
        assert any(np.allclose(line.get_ydata(), path) for line in panel.lines)


@pytest.mark.usefixtures("registered")
def test_a_study_runs_it(command, study, data):
    status, printed = command("run", study, "--out", "out", "--jobs", 1)
    assert status == 0, printed
    assert "BareLP" in Path("out/report.html").read_text(encoding="utf-8")
    irf = pd.read_csv("out/irf.csv")
    np.testing.assert_allclose(irf.query("method == 'frequentist'")["estimate"], exact_slopes(data), rtol=1e-5)


def test_a_study_refuses_it_without_the_registration(command, study):
    status, printed = command("run", study, "--out", "out")
    assert status == 1
    assert "Unknown estimator 'BareLP'" in printed
    assert not Path("out/report.html").exists()


def test_what_it_lacks_is_named(model):
    with pytest.raises(bq.SpecificationError, match="BareLP has no responses with lags"):
        bq.robustness(model)
    with pytest.raises(bq.SpecificationError, match="no priors to set"):
        model.replace(priors={"irf": bq.Prior("Normal")})


def test_a_result_class_cannot_take_over_anothers_files(monkeypatch):
    class Borrowed(bq.QLPEstimate):
        pass

    monkeypatch.setattr(registry, "REGISTRY", [*REGISTRY, Registration(BareLP, [Borrowed])])
    with pytest.raises(TypeError, match="Borrowed needs a saved_as of its own"):
        registry.result_classes()


def test_it_rolls_without_further_code(model, data):
    windows = model.rolling(len(data), method="frequentist", fit={}, n_jobs=1)
    np.testing.assert_allclose(windows.irf()["estimate"], exact_slopes(data))
