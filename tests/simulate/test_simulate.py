"""Simulators, true responses and coverage studies."""

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import qlp
from scipy import stats

import bayesqlp as bq
from bayesqlp import simulate


@pytest.mark.parametrize("kind", ["conditional", "unconditional"])
@pytest.mark.parametrize("outcome", ["level", "cumulative"])
def test_a_linear_vars_truth_is_its_moving_average(kind, outcome):
    a0, a1 = np.array([[1, 0], [-0.5, 1]]), np.array([[0.4, 0.2], [0.2, 0.3]])
    inverse = np.linalg.inv(a0)
    path = np.array([(np.linalg.matrix_power(inverse @ a1, h) @ inverse)[1, 0] for h in range(6)])
    options = {"response": "x", "shock": "y", "horizon": 5, "outcome": outcome, "kind": kind, "paths": 2000}
    truth = simulate.true_response(simulate.gaussian_var(a0, a1), **options)["truth"]
    np.testing.assert_allclose(truth, np.tile(path.cumsum() if outcome == "cumulative" else path, 3))


def test_truths_that_depend_on_the_quantile():
    options = {"response": "y", "horizon": 1, "paths": 200_000}
    rows = simulate.true_response(simulate.quantile_autoregression(), shock="y", **options).query("horizon == 1")
    np.testing.assert_allclose(rows["truth"], 1.5 * rows["tau"], atol=0.01)
    rows = simulate.true_response(simulate.heteroskedastic_svar(), shock="x", **options).query("horizon == 1")
    np.testing.assert_allclose(rows["truth"], 0.2 - 0.2 * stats.norm.ppf(rows["tau"]), atol=0.01)


def test_student_and_garch_errors():
    noise = simulate.Process(lambda past, errors: errors, ["e"])
    student = simulate.heavy_tailed(noise, 5).sample(20_000, seed=1)["e"]
    assert stats.kstest(student / np.sqrt(0.6), stats.t(5).cdf).pvalue > 0.001
    clustered = simulate.garch(noise, 0.1, 0.8).sample(40_000, seed=1)["e"]
    assert clustered.var() == pytest.approx(1, abs=0.06)
    assert (clustered**2).autocorr() == pytest.approx(0.14, abs=0.04)  # Bollerslev's formula


def test_faulty_simulators_are_explained():
    with pytest.raises(bq.SpecificationError, match=r"\(path, state\)"):
        simulate.Process(lambda past, errors: errors[:, 0], ["y"]).sample(10)
    with pytest.raises(bq.SpecificationError, match="not finite"):
        simulate.Process(lambda past, errors: errors + np.inf, ["y"]).sample(10)
    with pytest.raises(bq.SpecificationError, match="not stationary"):
        simulate.gaussian_var(np.eye(2), np.eye(2))


def study(model=None, **options):
    process = simulate.gaussian_var()
    truth = simulate.true_response(process, response="y", shock="x", horizon=2, paths=2000)
    defaults = {"periods": 120, "replications": 30, "truth": truth, "n_jobs": 1}
    return simulate.coverage(process, model or (lambda sample: qlp(sample, lags=1, horizon=2)), **defaults | options)


def test_the_table_counts_what_the_bands_did():
    samples = []

    def model(sample):
        samples.append(sample)
        return qlp(sample, lags=1, horizon=2, shock_size=-2)

    row = study(model, methods=["closed_form"], level=0.68).table().query("tau == 0.1 and horizon == 1").iloc[0]
    bands = pd.DataFrame([qlp(sample, lags=1, horizon=2).fit().irf(0.68).iloc[1] for sample in samples[1:]])
    assert row["coverage"] == np.mean((bands["lower"] <= -0.5) & (bands["upper"] >= -0.5))
    assert row["width"] == pytest.approx((bands["upper"] - bands["lower"]).mean())
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean((bands["estimate"] + 0.5) ** 2)))
    assert row["oracle_width"] == pytest.approx(2 * (bands["estimate"] + 0.5).abs().quantile(0.68))


def test_an_interrupted_study_resumes(tmp_path):
    built, limit = [], [25]

    def model(sample):
        built.append(1)
        if len(built) == limit[0]:
            raise KeyboardInterrupt
        return qlp(sample, lags=1, horizon=2)

    with pytest.raises(KeyboardInterrupt):
        study(model, checkpoint=tmp_path)
    built.clear()
    resumed = study(model, checkpoint=tmp_path)
    assert len(built) == 1 + 10
    assert resumed.table().equals(study().table())
    assert not study(checkpoint=tmp_path, seed=1).table().equals(resumed.table())
    assert len(resumed.plot().axes) == 3 and "whole_paths" in resumed.summary()


def test_workers_and_a_dask_cluster_give_the_same_numbers(data):
    distributed = pytest.importorskip("distributed")

    def model(sample):
        return bq.QLP(sample, response="y", shock="x", variables=["y", "x"], lags=1, horizon=2)

    def bootstrap(n_jobs):
        return model(data).fit(bands="weighted_bootstrap", replications=40, seed=1, n_jobs=n_jobs).irf()

    def windows(n_jobs):
        panel = bq.simulate.Panel(4).sample(70, seed=1)
        pooled = bq.PanelQLP(panel, unit="unit", response="y", shock="x", lags=1, horizon=1, quantiles=0.5)
        backtest = pooled.backtest(step=10, method="posterior", seed=1, n_jobs=n_jobs)
        return backtest.table(), model(data).rolling(120, 40, seed=1, n_jobs=n_jobs).irf()

    alone = study(model).table()
    pd.testing.assert_frame_equal(study(model, n_jobs=2).table(), alone)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as stream:
            pd.testing.assert_frame_equal(study(model, n_jobs=-1).table(), alone)
            clustered = bootstrap(-1), *windows(-1)
        assert all(name in str(stream.data) for name in ("_batch", "_at_origin", "_estimated"))
    for found, expected in zip(clustered, (bootstrap(1), *windows(1)), strict=True):
        pd.testing.assert_frame_equal(found, expected)
