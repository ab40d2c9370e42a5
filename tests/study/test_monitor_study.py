import html

import pandas as pd
import pytest
from estimators.panel.panels import panel_qlp, simulated
from helpers import QUICK

import bayesqlp as bq
from bayesqlp.estimators.common.monitor_request import MonitorRequest
from bayesqlp.study.monitor import Monitor

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")

STUDY = """
estimator = "{estimator}"
[data]
file = "old.csv"
[transform]
growth = {{ column = "level", difference = 1 }}
[labels]
x = "<b>Spread"
[model]
{unit}
response = "growth"
shock = "x"
variables = ["growth", "x"]
lags = 1
horizon = 2
quantiles = [0.25, 0.5, 0.75]
outcome = "average"
[sample]
draws = 100
chains = 2
tune = 100
seed = 1
check = false
{backtest}
[monitor]
{monitor}
"""


def prepare(folder, units=1, backtest="", monitor=""):
    """Returns the newer table, which has four more quarters than the study's."""
    data = simulated(units, 130)
    data = data.assign(level=data.groupby("unit")["y"].cumsum(), growth=data["y"])
    data = data if units > 1 else data.drop(columns="unit")
    data[data["date"] <= data["date"].max() - 4].drop(columns="growth").to_csv(folder / "old.csv", index=False)
    data[data["date"] > data["date"].max() - 8].drop(columns="growth").to_csv(folder / "new.csv", index=False)
    estimator, unit = ("PanelQLP", 'unit = "unit"') if units > 1 else ("QLP", "")
    (folder / "own.toml").write_text(STUDY.format(estimator=estimator, unit=unit, backtest=backtest, monitor=monitor))
    return data


@pytest.fixture(autouse=True)
def _without_drawing(monkeypatch):
    """Figures are built, but not rendered."""
    monkeypatch.setattr("bayesqlp.study.outputs.figure_bytes", lambda figure, kind: b"")


@pytest.mark.parametrize("units", [1, 3])
def test_an_update_reports_the_old_fits_forecast_from_the_newer_file(command, tmp_path, units):
    backtest = '[backtest]\nstep = 2\nmethod = "posterior"\nseed = 1' if units == 1 else ""
    data = prepare(tmp_path, units, backtest, f"recalibrate = {str(units == 1).lower()}")
    assert command("run", "own.toml", "--jobs", 1)[0] == 0
    folder = tmp_path / "results" / "own"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, printed = command("update", "own.toml", "--data", "new.csv")
    assert status == 0 and all(path.read_bytes() == content for path, content in before.items())

    updated = folder / str(data["date"].max())
    recalibrate = bq.load(folder / "backtest.nc") if units == 1 else None
    forecast = bq.load(folder / "posterior.nc").forecast(data=data, recalibrate=recalibrate)
    expected = forecast.growth_at_risk(0.25)["estimate"]
    assert pd.read_csv(updated / "monitor.csv")["estimate"].tolist() == pytest.approx(expected.tolist())
    changes = [pd.read_csv(updated / f"monitor_{name}.csv")["estimate"].sum() for name in ("change", "change_drivers")]
    assert changes[0] == pytest.approx(changes[1])

    figure = f"{expected.iloc[1::2].median():.2f}".replace("-", "\N{MINUS SIGN}")
    for report in (folder / "report.html", updated / "report.html"):
        page = report.read_text(encoding="utf-8")
        assert page.index("25% quantile of growth") < page.index("<figure>") and "<b>" not in page
    assert f"is {figure}" in html.unescape(page) and f"From {data['date'].max()}" in printed

    assert f"{updated.name}_2" not in command("update", "own.toml", "--data", "new.csv")[1]
    # Another reading of the same quarter leaves this one as it is.
    (tmp_path / "own.toml").write_text((tmp_path / "own.toml").read_text() + f'since = "{data["date"].max() - 9}"')
    assert f"{updated.name}_2" in command("update", "own.toml", "--data", "new.csv")[1]
    assert "would replace" in command("update", "own.toml", "--out", folder)[1]


def test_a_panels_headline_counts_current_units_and_dates_their_changes():
    data = simulated(5, 130)
    first, stale, gapped, *_ = data["unit"].unique()
    back = (data["date"].max() - data["date"]).map(lambda offset: offset.n)
    result = panel_qlp(data[back > 20], variables=["y", "x"], quantiles=[0.25, 0.5, 0.75]).sample(**QUICK)
    newer = data[((back > 0) | (data["unit"] == first)) & ((back > 8) | (data["unit"] != stale))]
    newer = newer.assign(y=newer["y"].mask((newer["unit"] == gapped) & back.between(3, 6)))
    findings = Monitor(result, None, MonitorRequest(), 0.9, newer).findings()
    figure, change, left_out = findings.exhibits.finding[:3]
    assert figure.startswith(f"From {data['date'].max() - 1} or later")
    assert change.startswith("Against each unit's previous forecast") and "of 4 units" in change
    assert left_out.endswith(f"{stale} ({data['date'].max() - 9}).")


@pytest.mark.parametrize(
    ("monitor", "cause"),
    [
        ("tua = 0.25", "Did you mean 'tau'"),
        ("tau = 0.05", "one of the model's quantiles, 0.25"),
        ("horizon = 3", "Unknown horizon 3"),
        ("recalibrate = true", "Add a table [backtest]"),
        ('groups = { a = ["z"] }', "Unknown driver 'z'"),
        ("scenario = { z = 1 }", "Unknown regressor in scenario 'z'"),
        ('units = "USA"', "belongs to a panel"),
    ],
)
def test_mistakes_are_found_before_any_sampling(command, tmp_path, monkeypatch, monitor, cause):
    prepare(tmp_path, monitor=monitor)
    monkeypatch.setattr(bq.QLP, "_sample", None)
    status, printed = command("run", "own.toml")
    assert status == 1 and cause in printed


def test_an_update_needs_the_fit_of_the_same_study(command, tmp_path):
    prepare(tmp_path)
    assert "holds no fit" in command("update", "own.toml")[1]
    study = (tmp_path / "own.toml").read_text()
    (tmp_path / "fitted_study.toml").write_text(study.replace("lags = 1", "lags = 2"))
    assert "[model] has changed" in command("update", "own.toml", "--fit", ".")[1]
    assert "a table [monitor]" in command("update", "growth_at_risk")[1]
