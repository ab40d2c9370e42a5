"""The report's order, its table, and the entries of a study that shape them."""

import pandas as pd
import pytest
from matplotlib.image import imread

import bayesqlp as bq

STUDY = """
[data]
dataset = "us_macro"
[labels]
gdp_growth = "Growth <b>"
[model]
response = "gdp_growth"
shock = "credit_spread"
variables = ["gdp_growth", "credit_spread"]
lags = { credit_spread = 1 }
trend = "linear"
horizon = 4
quantiles = 0.25
[fit]
covariance = "factored"
[sample]
seed = 1
"""
PRESENTATION = """
[table]
uncertainty = "std_error"
digits = 3
[report]
level = [0.5, 0.8]
colors = ["#ff0000"]
export = "xlsx"
"""


def test_the_finding_comes_first_and_the_details_last(command, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY + PRESENTATION)
    status, printed = command("run", "study.toml", "--out", "out", "--jobs", 1)
    assert status == 0, printed
    out = tmp_path / "out"
    page = (out / "report.html").read_text(encoding="utf-8")
    parts = [
        "lowers the 25% quantile",
        "Figure 1. The posterior",
        "<h2>Estimates",
        "largest R-hat",
        "hit rates",
        "<h2>Details",
    ]
    assert [page.index(part) for part in parts] == sorted(page.index(part) for part in parts)
    assert "Growth <b>" not in page and "lowers the 25% quantile" in " ".join(printed.split())

    first = bq.load(out / "posterior.nc").irf(0.8, std_error=True).iloc[1]
    assert f"by {-first['estimate']:.2f} percentage points after 1 quarter (80% credible interval" in page
    assert f"$({first['std_error']:.3f})$" in (out / "table.tex").read_text()
    assert {"table.md", "table.xlsx", "chains.png", "hit_rates.png"} <= {path.name for path in out.iterdir()}
    assert len(pd.read_csv(out / "hit_rates.csv")) == 4 * 6
    assert (imread(out / "irf_posterior.png")[..., :3] == (1, 0, 0)).all(axis=2).any()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("[table]\ndigit = 2", "Did you mean 'digits'"),
        ("[table]\nhorizons = 9", "Unknown horizon 9"),
        ("[table]\nlevel = 0.5", "level belongs under [report]"),
        ("[report]\ncolors = ['nvy']", "colors takes"),
    ],
)
def test_mistakes_are_found_before_sampling(command, tmp_path, monkeypatch, extra, message):
    monkeypatch.delattr(bq.QLP, "_sample")
    (tmp_path / "study.toml").write_text(STUDY + extra)
    for arguments in (["check", "study.toml"], ["run", "study.toml", "--jobs", 1]):
        status, printed = command(*arguments)
        assert status == 1 and message in printed


def test_a_quantile_vars_table_may_star_responses_that_its_estimate_has_no_bands_for(command, tmp_path):
    (tmp_path / "study.toml").write_text(
        'estimator = "SQVAR"\n[data]\ndataset = "us_macro"\n[sample]\nseed = 1\n'
        '[model]\nvariables = ["gdp_growth", "credit_spread"]\nrecursive = true\nknots = 1\nquantile_grid = 10\n'
        '[table]\nshock = "credit_spread"\nhorizons = 1\nuncertainty = "std_error"\nstars = true\n'
    )
    status, printed = command("run", "study.toml", "--out", "out", "--jobs", 1)
    assert status == 0, printed
    assert "A star marks" in (tmp_path / "out" / "table.md").read_text(encoding="utf-8")
