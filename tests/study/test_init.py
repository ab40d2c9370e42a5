"""From a file as it is published to a study, and on to a report."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")


def test_trending_levels_are_named_and_transformed(command, tmp_path, data):
    levels = pd.DataFrame({"gdp": np.exp((2 + data["y"]).cumsum() / 400), "rate": -(1 + data["x"]).cumsum()})
    levels.to_csv(tmp_path / "levels.csv", index_label="date")
    with pytest.warns(bq.BayesQLPWarning, match="'gdp' trends.*'gdp_growth'"):
        command("init", "levels.csv")
    study = tomllib.loads((tmp_path / "levels.toml").read_text())
    assert study["model"]["variables"] == list(study["transform"]) == ["gdp_growth", "rate_change"]
    data.to_csv(tmp_path / "flat.csv", index_label="date")
    command("init", "flat.csv")
    assert tomllib.loads((tmp_path / "flat.toml").read_text())["transform"] == {}


def test_a_level_that_grows_a_thousandfold_trends_and_keeps_its_description(command, tmp_path, data):
    level = np.exp((14 + data["y"]).cumsum() / 400)
    (tmp_path / "p.csv").write_text("Title,Prices\nSeries ID,P1\n" + level.to_csv(header=False))
    command("init", "p.csv")
    assert tomllib.loads((tmp_path / "p.toml").read_text())["labels"] == {"P1_growth": "Prices, growth"}


def test_a_long_table_becomes_a_panel_and_where_goes_into_the_study(command, tmp_path):
    rows = bq.simulate.Panel(5).sample(70, seed=1).melt(["unit", "date"], ["y", "x"], "MEASURE", "OBS_VALUE")
    rows.assign(unit="U" + rows["unit"].astype(str)).rename(columns={"unit": "REF_AREA"}).to_csv(
        tmp_path / "l.csv", index=False
    )
    assert command("init", "l.csv")[0] == 0 and "A panel of 5 units" in command("check", "l.toml")[1]
    unit = f"U{rows['unit'].iloc[0]}"
    assert command("init", "l.csv", "--read", f"where=REF_AREA={unit}", "--out", "one.toml")[0] == 0
    assert tomllib.loads((tmp_path / "one.toml").read_text())["data"]["where"] == {"REF_AREA": [unit]}
    assert "Model: QLP(" in command("check", "one.toml")[1]
    assert "where=COLUMN=VALUE" in command("init", "l.csv", "--read", "where=U1", "--out", "no.toml")[1]


@pytest.mark.parametrize(
    ("name", "options", "extent"),
    [
        ("estat_irt_lt_mcby_m.tsv", [], "550 months, from 1980-01"),
        ("ons_abmi.csv", ["--read", "frequency=quarterly"], "279 quarters, from 1955Q1"),
        ("jk_shocks_t.csv", [], "408 months, from 1990-02"),
    ],
)
def test_an_offices_file_leads_to_a_report(command, raw, tmp_path, name, options, extent):
    assert command("init", str(raw / name), "--out", "s.toml", *options)[0] == 0
    assert extent in command("check", "s.toml")[1]
    shorter = (
        (tmp_path / "s.toml").read_text().replace("horizon = 24", "horizon = 2").replace("horizon = 12", "horizon = 2")
    )
    (tmp_path / "s.toml").write_text(shorter)
    assert command("run", "s.toml", "--out", "out")[0] == 0 and (tmp_path / "out" / "report.html").is_file()
