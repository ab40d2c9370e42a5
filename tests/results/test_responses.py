"""Bands, questions, comparisons, figures and files."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import BOUNDS, QUICK, qlp
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesqlp as bq


@pytest.fixture(scope="module")
def results():
    """A process in which a fall in x lowers and widens the distribution one period later."""
    model = qlp(bq.simulate.heteroskedastic_svar().sample(3000, seed=1), lags=1, horizon=4, shock_size=-1)
    return {
        "posterior": model.sample(**QUICK | {"draws": 500}),
        "closed": model.fit(),
        "bootstrap": model.fit(bands="weighted_bootstrap", replications=200, seed=1),
    }


@pytest.fixture(params=["posterior", "closed", "bootstrap"])
def result(request, results):
    return results[request.param]


@given(st.floats(0.3, 0.98))
def test_bands_nest(results, level):
    for result in results.values():
        inner, outer, whole = result.irf(level), result.irf(level + 0.01), result.irf(level, "simultaneous")
        for wider in (outer, whole):
            assert (wider["lower"] <= inner["lower"]).all() and (inner["upper"] <= wider["upper"]).all()


def test_all_methods_agree_on_widths_in_a_long_sample(results):
    for name in ("closed", "bootstrap"):
        ratios = bq.compare(results["posterior"], results[name]).table().query("horizon > 0")["width_ratio"]
        assert ratios.mean() == pytest.approx(1, abs=0.12)


def test_the_spread_contrast_finds_the_volatility_effect(result):
    spread = 0.2 * 2 * stats.norm.ppf(0.9)
    row = result.contrast(level=0.99).iloc[1]
    assert row["contrast"] == "q(0.9) - q(0.1)" and 0 < row["lower"] < spread < row["upper"]
    skew = result.contrast(kind="skewness", level=0.99).iloc[1]
    assert skew["lower"] < 0 < skew["upper"]
    assert result.contrast(0.1, 0.9)["estimate"].iloc[1] == pytest.approx(-row["estimate"])
    with pytest.raises(bq.SpecificationError, match="Unknown quantile"):
        result.contrast(0.75)


def test_equality_is_rejected_only_where_it_fails(result):
    assert result.test_equality()["p_value"].item() < 0.01
    assert result.test_equality(horizons=[4])["p_value"].item() > 0.01
    with pytest.raises(bq.SpecificationError, match="nothing to test"):
        result.test_equality(horizons=0)


def test_the_peak_is_at_horizon_one(result):
    row = result.peak().iloc[0]
    assert (row["horizon"], row["horizon_lower"], row["horizon_upper"]) == (1, 1, 1)
    np.testing.assert_allclose(row[BOUNDS].to_numpy(float), result.irf().iloc[1][BOUNDS].to_numpy(float), atol=0.01)
    assert result.peak(direction="positive").iloc[0]["estimate"] < 0.1


def test_signs(results):
    probability = results["posterior"].probability_negative().query("tau == 0.1")["probability"].tolist()
    assert probability[:2] == [0, 1]
    for name in ("closed", "bootstrap"):
        values = results[name].test_negative().query("tau == 0.1")["p_value"].tolist()
        assert values[0] == 1 and values[1] < 0.01


def test_hit_rates_reveal_a_nonlinear_response():
    data = bq.simulate.gaussian_var().sample(1000, seed=1)
    linear = qlp(data, horizon=1).fit().hit_rates(level=0.999)
    assert linear["rate"].between(linear["lower"], linear["upper"]).all()
    np.testing.assert_allclose(linear.query("group == 'all'")["rate"], [0.1, 0.5, 0.9], atol=0.005)
    with pytest.warns(bq.CoverageWarning, match="not linear in the shock"):
        bent = qlp(data.assign(y=data["y"] + data["x"].shift() ** 2), horizon=1).fit()
    row = bent.hit_rates(level=0.999).query("tau == 0.5 and group == 'middle shock'").iloc[0]
    assert row["rate"] > row["upper"]
    assert len(bent.plot_hit_rates().axes) == 3


def test_bootstraps_do_not_depend_on_the_workers(data):
    runs = [qlp(data, smooth=True).fit(bands="block_bootstrap", replications=40, seed=2, n_jobs=n) for n in (1, 2)]
    assert runs[0].irf().equals(runs[1].irf())
    assert "moving-block bootstrap" in runs[0].summary()


def test_comparison_table(results, data):
    comparison = bq.compare(results["posterior"], results["closed"], level=0.8)
    credible, confident = results["posterior"].irf(0.8).iloc[1], results["closed"].irf(0.8).iloc[1]
    row = comparison.table().iloc[1]
    assert row["lower_posterior"] == credible["lower"] and row["upper_frequentist"] == confident["upper"]
    assert row["width_ratio"] == (credible["upper"] - credible["lower"]) / (confident["upper"] - confident["lower"])
    assert np.isfinite(comparison.table()["width_ratio"]).all()
    assert bq.compare(*results.values()).irf()["method"].nunique() == 3
    for other, message in [
        ({"shock_size": 2}, "different sizes"),
        ({"outcome": "cumulative"}, "accumulated"),
        ({"quantiles": 0.3}, "in common"),
    ]:
        with pytest.raises(bq.SpecificationError, match=message):
            bq.compare(results["closed"], qlp(data, **{"shock_size": -1} | other).fit())


def test_figures_draw_the_numbers_of_irf(results):
    estimate = results["closed"]
    figure = estimate.plot(level=0.68, mean=True)
    np.testing.assert_allclose(figure.axes[2].lines[0].get_ydata(), estimate.irf().query("tau == 0.9")["estimate"])
    assert (
        figure.axes[2].collections[0].get_paths()[0].vertices[:, 1].max()
        == estimate.irf(0.68).query("tau == 0.9")["upper"].max()
    )
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "QLP estimate",
        "68% confidence band (paper's closed form)",
        "Mean response",
    ]
    by_quantile = bq.compare(results["posterior"], estimate).plot(by="quantile", horizons=[1])
    np.testing.assert_allclose(
        by_quantile.axes[0].lines[1].get_ydata(), estimate.irf().query("horizon == 1")["estimate"]
    )
    own, axis = plt.subplots()
    assert estimate.plot(ax=axis) is own and len(axis.collections) == 3
    assert "q(0.9) - q(0.1)" in estimate.plot_contrast().axes[0].get_title()
    with pytest.raises(bq.SpecificationError, match="Nothing was selected"):
        estimate.plot_criterion()


def test_the_criterion_figure_marks_the_choice(data):
    estimate = qlp(data, smooth=True).fit()
    assert estimate.plot_criterion().axes[0].lines[-1].get_xdata()[0] == estimate.penalty


def test_saved_results_are_whole(result, tmp_path):
    result.save(tmp_path / "result.nc")
    loaded = bq.load(tmp_path / "result.nc")
    assert type(loaded) is type(result) and loaded.summary() == result.summary()
    assert (loaded.specification, loaded.seed) == (result.specification, result.seed)
    for question in ("irf", "coefficients", "contrast", "peak", "hit_rates", "test_equality", "mean_irf"):
        pd.testing.assert_frame_equal(getattr(loaded, question)(), getattr(result, question)())
    pd.testing.assert_frame_equal(loaded.data, result.data)


def test_damaged_foreign_and_newer_files(results, tmp_path):
    path = tmp_path / "result.nc"
    results["closed"].save(path)
    with xr.open_datatree(path, engine="h5netcdf") as opened:
        tree = opened.load()
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:5000])
    tree["bayesqlp"].attrs["format_version"] = 99
    tree.to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    for name, message in [
        ("cut", "truncated"),
        ("newer", "Upgrade"),
        ("foreign", "did not write"),
        ("absent", "no file"),
    ]:
        with pytest.raises(bq.FileError, match=message):
            bq.load(tmp_path / f"{name}.nc")


def test_a_failed_save_keeps_the_earlier_file(results, tmp_path, monkeypatch):
    results["closed"].save(tmp_path / "result.nc")

    def full(_):
        raise OSError(28, "full")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(bq.FileError, match="No space left"):
        results["posterior"].save(tmp_path / "result.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]
    assert isinstance(bq.load(tmp_path / "result.nc"), bq.Estimate)
