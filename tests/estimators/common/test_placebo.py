"""Placebo studies: their series, their counts, their errors, and the command."""

import numpy as np
import pandas as pd
import pytest
from helpers import qlp
from scipy.signal import lfilter

import bayesqlp as bq
from bayesqlp.estimators.common.surrogates import autoregression, surrogates


def like(values, seed=0):
    return surrogates(values, [autoregression(series) for series in values.T], np.random.default_rng(seed))


def test_surrogates_keep_persistence_company_and_gaps_but_nothing_of_the_path():
    first, second = np.random.default_rng(1).standard_normal((2, 4000))
    values = np.column_stack([5 + lfilter([1], [1, -1.2, 0.3], first), first + second])
    values[100:110, 1] = np.nan
    simulated = like(values)
    assert np.array_equal(np.isnan(simulated), np.isnan(values))
    assert autoregression(simulated[:, 0]).slopes == pytest.approx([1.2, -0.3], abs=0.06)
    assert simulated[:, 0].mean() == pytest.approx(5, abs=0.6)
    innovations = pd.Series(autoregression(simulated[:, 0]).innovations)
    assert innovations.corr(pd.Series(simulated[:, 1])) == pytest.approx(0.5**0.5, abs=0.04)
    assert abs(innovations.corr(pd.Series(first))) < 0.05


def test_surrogates_of_events_keep_their_zeros_and_those_of_an_explosion_stay_finite():
    rng = np.random.default_rng(2)
    events = np.repeat(rng.exponential(size=200) * (rng.random(200) < 0.3), 2)
    assert np.mean(like(events[:, None]) == 0) == pytest.approx(np.mean(events == 0), abs=0.07)
    assert autoregression(lfilter([1], [1, -1.03], rng.standard_normal(300))).root == pytest.approx(1)


def test_a_real_effect_leaves_no_trace_and_the_level_sets_the_rate(data):
    study = qlp(data, horizon=3, quantiles=[0.25, 0.5]).placebo(
        60, methods="factored", level=[0.5, 0.9], seed=1, n_jobs=1
    )
    table = study.table()
    assert list(table) == ["method", "level", "response", "tau", "horizon", "miss_rate", "width"]
    assert set(table["horizon"]) == {1, 2, 3}
    assert table.groupby("level")["miss_rate"].mean().tolist() == pytest.approx([0.5, 0.1], abs=0.07)
    assert study.rates()["nominal"].tolist() == [0.5, 0.5, 0.1, 0.1]
    assert "an AR(1) with largest root" in " ".join(study.summary().split())
    assert len(study.plot().axes) == 1


def test_the_seed_decides_the_placebos_with_any_workers(data):
    model = qlp(data, horizon=1, quantiles=0.5, state="sign", exclude="1990Q1")
    one, two = (model.placebo(12, methods="factored", seed=3, n_jobs=jobs).table() for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert list(one["state"]) == ["negative", "positive", "difference"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"response": "x"}, {}, "a response other than the shock"),
        ({}, {"columns": "y"}, "columns is for IVXQR and SQVAR"),
        ({}, {"methods": "test"}, "Unknown method 'test'"),
        ({}, {"replications": 1}, "at least 2"),
        ({}, {"level": 90}, "Did you mean 0.9"),
        ({}, {"sample": {"seed": 1}}, "sets seed itself"),
        ({}, {"method": "factored"}, "Did you mean 'methods'"),
    ],
)
def test_bad_placebos_are_named(data, model, options, message):
    with pytest.raises(bq.SpecificationError, match=message):
        qlp(data, **model).placebo(**options)


def test_the_command_and_the_report_give_the_same_study(data, command, tmp_path):
    data.rename_axis("date").to_csv("data.csv")
    (tmp_path / "study.toml").write_text(
        """[data]\nfile = "data.csv"\n[model]\nresponse = "y"\nshock = "x"\nlags = 1\nhorizon = 1\nquantiles = 0.5
        [sample]\nseed = 1\n[placebo]\nreplications = 4\nmethods = "factored" """
    )
    status, printed = command("placebo", "study.toml", "--jobs", 1)
    assert status == 0 and "How often zero is missed" in printed
    assert command("run", "study.toml", "--jobs", 1)[0] == 0
    alone, reported = (tmp_path / "results" / name for name in ("study_placebo", "study"))
    assert (alone / "placebo.csv").read_text() == (reported / "placebo.csv").read_text()
    assert (alone / "placebo.png").is_file() and ">Placebos</h" in (reported / "report.html").read_text()
