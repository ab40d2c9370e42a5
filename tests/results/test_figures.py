"""What figures draw is what the frames hold, and their legends name it."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import QUICK, qlp
from matplotlib.colors import to_hex

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")


@pytest.fixture(scope="module")
def model():
    return bq.QLP(
        bq.datasets.load("us_macro"),
        response="gdp_growth",
        shock="credit_spread",
        variables=["gdp_growth", "credit_spread"],
        lags=1,
        horizon=12,
        smooth=bq.Smooth(64),
    )


@pytest.fixture(scope="module")
def posterior(model):
    return model.sample(**QUICK | {"check": True, "draws": 1000, "chains": 4, "thin": None})


def legend_texts(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def roughness(frame):
    return np.abs(np.diff(frame["estimate"].to_numpy().reshape(frame["tau"].nunique(), -1), 3)).sum()


def test_several_levels_are_each_drawn_where_irf_puts_them(posterior):
    figure = posterior.plot(level=[0.68, 0.9], quantiles=0.1)
    shaded = [each.get_paths()[0].vertices for each in figure.axes[0].collections if each.get_paths()]
    for level, outline in zip((0.9, 0.68), shaded, strict=True):
        expected = posterior.irf(level, quantiles=0.1).query("horizon == 4")[["lower", "upper"]].to_numpy()[0]
        np.testing.assert_allclose(np.unique(outline[outline[:, 0] == 4, 1]), expected)
    assert legend_texts(figure)[1:3] == ["90% credible band (calibrated)", "68% credible band (calibrated)"]


def test_a_smoothed_posterior_draws_its_full_penalty_mean_and_says_so(posterior):
    figure = posterior.plot(quantiles=0.1)
    raw = posterior.idata.posterior["irf_raw"].sel(tau=0.1).mean(["chain", "draw", "response"])
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), [0, *raw])
    assert legend_texts(figure)[0] == "QLP posterior: smooth path (full penalty)"
    smooth = posterior.smooth_path()
    assert roughness(smooth.irf()) < 0.1 * roughness(posterior.irf())
    np.testing.assert_array_equal(smooth.irf()[["lower", "upper"]], posterior.irf()[["lower", "upper"]])
    assert "under the full penalty" in smooth.table().note
    plain = posterior.plot(quantiles=0.1, smooth=False)
    np.testing.assert_allclose(plain.axes[0].lines[0].get_ydata(), posterior.irf(quantiles=0.1)["estimate"])


@pytest.mark.parametrize("method", ["posterior", "frequentist"])
def test_where_the_smooth_path_leaves_its_band_the_centre_is_marked(model, posterior, method):
    result = posterior if method == "posterior" else model.fit(covariance="factored")
    path, points, _ = result.plot(quantiles=0.5).axes[0].lines
    band = result.irf(quantiles=0.5)
    is_outside = (path.get_ydata() < band["lower"]) | (path.get_ydata() > band["upper"])
    assert is_outside[1] and np.isfinite(points.get_ydata()).tolist() == is_outside.tolist()
    assert band["lower"][1] < points.get_ydata()[1] < band["upper"][1]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"smooth": None}, "not smoothed"),
        ({"priors": {"irf": bq.Sign("negative")}}, "too little weight"),
        ({"noncrossing": True, "knots": 1, "quantile_grid": 6}, "no draws under the full penalty"),
    ],
)
def test_without_a_smooth_path_the_line_is_the_mean(data, options, reason):
    posterior = qlp(data, **{"smooth": bq.Smooth(8), "lags": 1, **options}).sample(**QUICK)
    assert legend_texts(posterior.plot())[0] == "QLP posterior mean"
    with pytest.raises(bq.SpecificationError, match=reason):
        posterior.smooth_path()


def test_a_panels_smooth_path_is_jackknifed_like_its_band(tmp_path):
    data = bq.simulate.Panel(30, common=0).sample(40, seed=1)
    model = bq.PanelQLP(
        data, unit="unit", response="y", shock="x", lags=1, horizon=8, quantiles=0.5, smooth=bq.Smooth(8)
    )
    model.sample(**QUICK).save(tmp_path / "panel.nc")
    posterior = bq.load(tmp_path / "panel.nc")
    mean = posterior.irf()["estimate"].to_numpy()
    uncorrected = posterior.idata.posterior["irf_raw"].mean(["chain", "draw"]).to_numpy().ravel()
    smooth = posterior.smooth_path().irf()
    assert abs(np.mean(smooth["estimate"] - mean)) < 0.3 * abs(np.mean(uncorrected - mean))
    assert roughness(smooth) < roughness(posterior.irf())


def test_overlaid_quantiles_share_a_panel_in_the_users_colours(posterior):
    figure = posterior.plot(overlay=True, smooth=False, colors=["red", "black", "#0000ff"])
    (axis,) = figure.axes
    assert [to_hex(line.get_color()) for line in axis.lines[:3]] == ["#ff0000", "#000000", "#0000ff"]
    np.testing.assert_allclose(axis.lines[2].get_ydata(), posterior.irf(quantiles=0.9)["estimate"])
    assert legend_texts(figure) == ["τ = 0.1", "τ = 0.5", "τ = 0.9", "90% credible band (calibrated)"]
    assert to_hex(posterior.plot().axes[0].lines[0].get_color()) == "#0072b2"


def test_a_house_style_colours_every_figure(posterior):
    with plt.rc_context({"axes.prop_cycle": plt.cycler(color=["#aa0000"])}):
        figure = posterior.forecast("all").plot_history("growth_at_risk", 0.1, level=[0.5, 0.9])
    assert to_hex(figure.axes[0].lines[0].get_color()) == "#aa0000"


def test_a_fan_chart_has_dates_if_the_data_do(posterior, data):
    assert "2008Q3" in [label.get_text() for label in posterior.forecast("2008Q3").plot().axes[0].get_xticklabels()]
    undated = qlp(data.reset_index(drop=True), horizon=2).fit().forecast().plot()
    assert undated.axes[0].get_xlabel() == "Horizon (periods)"


def test_the_chains_that_are_drawn_mix_worst(posterior):
    worst = posterior.diagnostics().nsmallest(1, "ess_bulk").iloc[0]
    axis = posterior.plot_chains().axes[0]
    draws = posterior.idata.posterior["irf"].sel(response="gdp_growth", tau=worst["tau"], horizon=worst["horizon"])
    np.testing.assert_array_equal([line.get_ydata() for line in axis.lines], draws)


def unnamed_lines(figure):
    """Those, the line at zero apart, that look like no entry in the legend."""

    def look(line):
        return to_hex(line.get_color()), line.get_linestyle()

    named = {look(handle) for handle in figure.legends[0].legend_handles if hasattr(handle, "get_xdata")}
    lines = [line for axis in figure.axes for line in axis.lines if np.any(line.get_ydata())]
    return [line for line in lines if look(line) not in named]


def test_legends_name_every_line_and_fit_their_figure(model, posterior):
    comparison = bq.compare(posterior, model.fit(covariance="factored"))
    backtest = model.replace(smooth=None, horizon=1).backtest(step=10, n_jobs=1)
    forecast = posterior.forecast()
    figures = [
        comparison.plot(mean=True, level=[0.68, 0.9]),
        comparison.plot(by="quantile", mean=True),
        comparison.plot(overlay=True, smooth=False),
        posterior.plot(by="quantile", overlay=True, smooth=False),
        posterior.plot_contrast(),
        posterior.plot_hit_rates(),
        posterior.plot_chains(),
        forecast.plot(),
        forecast.plot_density(),
        backtest.plot(),
        backtest.plot_pit(),
    ]
    assert [unnamed_lines(figure) for figure in figures] == [[]] * len(figures)
    assert all(figure.legends[0].get_window_extent().width <= figure.bbox.width for figure in figures if figure.legends)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": [68, 90]}, "Did you mean 0.68"),
        ({"level": []}, "one probability or up to 4"),
        ({"colors": ["nvy"]}, "colors takes"),
        ({"colours": "red"}, "Did you mean 'colors'"),
        ({"responses": "gdp"}, "Unknown response 'gdp'"),
    ],
)
def test_mistakes_are_named(posterior, options, message):
    with pytest.raises(bq.SpecificationError, match=message):
        posterior.plot(**options)
