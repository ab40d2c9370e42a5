"""From a panel file, long or wide, to a report."""

import numpy as np
import pandas as pd
import pytest
from estimators.panel.panels import simulated

import bayesqlp as bq
from bayesqlp.study.definition import Study

PANEL = simulated(4, 90).drop(columns="slope")
PANEL["unit"] = PANEL["unit"].map({1: "AUT", 2: "BEL", 3: "CAN", 4: "DNK"})


def write_long(path):
    PANEL.rename(columns={"unit": "country"}).sort_values("date").to_csv(path, index=False)


def write_wide(path):
    wide = PANEL.pivot(index="date", columns="unit")
    wide.set_axis(["_".join(column) for column in wide], axis=1).to_csv(path)


@pytest.mark.parametrize("write", [write_long, write_wide])
def test_init_and_check_understand_the_file(write, command, tmp_path):
    write(tmp_path / "panel.csv")
    assert command("init", "panel.csv")[0] == 0
    status, printed = command("check", "panel.toml")
    assert status == 0 and "A panel of 4 units" in printed and "90 quarters, from 1980Q1 to 2002Q2" in printed
    study = Study.open("panel.toml")
    model = study.model(study.data()[0])
    pd.testing.assert_frame_equal(model.fit().irf(), model.replace(data=PANEL, unit="unit").fit().irf())


@pytest.mark.filterwarnings("ignore:.*p-values decide nothing")  # its backtest is short
def test_a_study_writes_each_units_responses_and_forecasts(command, tmp_path):
    write_wide(tmp_path / "panel.csv")
    command("init", "panel.csv")
    text = (tmp_path / "panel.toml").read_text().replace("# pooling", "pooling").replace("horizon = 11", "horizon = 1")
    text = text.replace("# [forecast]", "[forecast]").replace("# [backtest]", "[backtest]\nstep = 20")
    (tmp_path / "panel.toml").write_text(text)
    assert command("run", "panel", "--out", "out", "--jobs", "1")[0] == 0
    written = pd.read_csv(tmp_path / "out" / "unit_irf.csv").query("method == 'posterior'")
    np.testing.assert_allclose(written["upper"], bq.load(tmp_path / "out" / "posterior.nc").unit_irf()["upper"])
    assert set(pd.read_csv(tmp_path / "out" / "forecast.csv")["unit"]) == set(PANEL["unit"])
    assert bq.load(tmp_path / "out" / "backtest.nc").units == ["AUT", "BEL", "CAN", "DNK"]


def test_merges_and_transformations_never_cross_units(tmp_path):
    write_long(tmp_path / "panel.csv")
    months = pd.period_range("1980-01", periods=270, freq="M")
    pd.Series(np.arange(270), months, name="oil").to_csv(tmp_path / "oil.csv", index_label="date")
    text = """
        estimator = "PanelQLP"
        [data]
        file = "panel.csv"
        merge = [{ file = "oil.csv", aggregate = "last" }]
        end = "1999Q4"
        [transform]
        change = { column = "y", difference = 1, lag = 1 }
        [model]
        unit = "country"
    """
    (tmp_path / "s.toml").write_text(text)
    found = Study.open(str(tmp_path / "s.toml")).data()[0]
    kept = PANEL[PANEL["date"].dt.year < 2000]
    np.testing.assert_allclose(found["change"], kept.groupby("unit")["y"].transform(lambda y: y.diff().shift()))
    np.testing.assert_allclose(found["oil"], np.tile(np.arange(2, 240, 3), 4))


def study_of(folder, data, model='unit = "country"'):
    (folder / "s.toml").write_text(f'estimator = "PanelQLP"\n[data]\nfile = "panel.csv"\n{data}\n[model]\n{model}')
    return Study.open(str(folder / "s.toml"))


def test_merged_tables_may_be_wide_or_name_their_units_otherwise_or_have_no_dates(tmp_path):
    write_long(tmp_path / "panel.csv")
    PANEL.pivot(index="date", columns="unit", values="x").to_csv(tmp_path / "wide.csv")
    PANEL.rename(columns={"unit": "iso", "y": "again"}).drop(columns="x").to_csv(tmp_path / "iso.csv", index=False)
    (tmp_path / "traits.csv").write_text("country,openness\nDNK,0.4\nAUT,0.1\nBEL,0.2\nCAN,0.3\n")
    found = study_of(tmp_path, 'merge = [{ file = "wide.csv", wide = "copy" }, "iso.csv", "traits.csv"]').data()[0]
    np.testing.assert_allclose(found[["again", "copy"]], PANEL[["y", "x"]])
    np.testing.assert_allclose(found["openness"], np.repeat([0.1, 0.2, 0.3, 0.4], 90))


def test_codes_that_differ_between_files_and_a_missing_unit_are_named(tmp_path):
    write_long(tmp_path / "panel.csv")
    PANEL.replace("DNK", "DK").pivot(index="date", columns="unit", values="x").to_csv(tmp_path / "wide.csv")
    with pytest.warns(bq.BayesQLPWarning, match="wide.csv lacks DNK of panel.csv. It alone has DK"):
        study_of(tmp_path, 'merge = [{ file = "wide.csv", wide = "copy" }]').data()
    with pytest.raises(bq.SpecificationError, match="lacks unit"):
        study_of(tmp_path, "", "").data()


@pytest.mark.parametrize(
    ("endings", "estimator"),
    [("1y 2y 5y 10y", "QLP"), ("food energy core goods", "QLP"), ("at be ca dk", "PanelQLP")],
)
def test_init_takes_only_names_and_codes_for_units(endings, estimator, command, tmp_path):
    wide = PANEL.replace(dict(zip(PANEL["unit"].unique(), endings.split(), strict=True))).pivot(
        index="date", columns="unit"
    )
    wide = wide.set_axis(["_".join(column) for column in wide], axis=1)
    wide.assign(oil_price=wide.iloc[:, 0] ** 2, vix_at=wide.iloc[:, 1] ** 2).to_csv(tmp_path / "panel.csv")
    assert command("init", "panel.csv")[0] == 0
    assert Study.open("panel.toml").file.texts["estimator"] == estimator
