"""Tables for papers: their numbers are the frame's, and each format is read back by a program of its own."""

import io
import re
import shutil
import subprocess
import xml.etree.ElementTree as ET

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import QUICK, qlp
from hypothesis import given
from hypothesis import strategies as st

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")
AWKWARD = "=1+1 <b>x a$b_c$ & 50% | Größe #N/A"


@pytest.fixture(scope="module")
def results():
    model = bq.QLP(
        bq.datasets.load("us_macro"),
        response=["gdp_growth", "inflation"],
        shock="credit_spread",
        variables=["gdp_growth", "credit_spread", "inflation"],
        horizon=12,
        quantiles=[0.05, 0.25, 0.5, 0.75, 0.95],
        shock_size="std",
    )
    return model.sample(**QUICK), model.fit(covariance="factored")


def cells(table):
    """The rows of its HTML, without the note."""
    return [[cell.text or "" for cell in row] for row in ET.fromstring(table.to_html()).iter("tr")][:-1]


def numbers(text):
    return [float(part) for part in re.findall(r"-?\d+\.?\d*", text.replace("\N{MINUS SIGN}", "-"))]


def test_horizons_run_down_and_quantiles_across_with_intervals_below(results):
    posterior, _ = results
    rows = cells(posterior.table(level=0.68, responses="inflation", horizons=[0, 4], quantiles=[0.05, 0.5], digits=3))
    assert rows[0] == ["Horizon", "τ = 0.05", "τ = 0.5"]
    assert [row[0] for row in rows[1:]] == ["0", "", "4", ""]
    expected = posterior.irf(0.68).query("response == 'inflation' and horizon == 4 and tau == 0.5")
    printed = numbers(rows[3][2]) + numbers(rows[4][2])
    assert printed == expected[["estimate", "lower", "upper"]].round(3).to_numpy()[0].tolist()


def test_standard_errors_are_those_of_the_band_and_of_the_draws(results):
    posterior, estimate = results
    frame = estimate.irf(std_error=True)
    np.testing.assert_allclose(frame["upper"] - frame["lower"], 2 * 1.6448536 * frame["std_error"], rtol=1e-6)
    draws = posterior.idata.posterior["irf"].sel(response="inflation", tau=0.5, horizon=4)
    rows = cells(posterior.table("std_error", responses="inflation", horizons=4, quantiles=0.5, digits=4))
    assert rows[2][1] == f"({float(draws.std(ddof=1)):.4f})"
    assert "std_error" not in estimate.irf()


def test_the_note_says_what_the_numbers_are_in_the_users_words(results):
    posterior, estimate = results
    table = posterior.table(band="simultaneous", level=0.68, labels={"credit_spread": "the Baa spread"})
    for words in ("68% simultaneous credible band (calibrated)", "in the Baa spread", "4 lags", "1959Q2 to 2009Q3"):
        assert words in table.note
    assert "fixed by the model" in table.note and "fixed by" not in posterior.table(horizons=4).note
    assert "standard errors (factored closed form)" in estimate.table("std_error").note
    assert posterior.table(title="Mine", note="").note == ""


def test_the_note_names_a_restriction_and_the_options(data):
    model = qlp(data.assign(w=1.0), trend=True, seasonal=True, weights="w", lags={"x": 1}, horizon=2)
    note = model.sample(priors={"irf": bq.Sign("negative", horizons=1)}, **QUICK).table().note
    for words in ("restriction on the responses", "a linear trend", "seasonal dummies", "weights by w", "1 of x"):
        assert words in note
    assert "restriction" not in model.sample(priors="flat", **QUICK).table().note


def test_stars_mark_exactly_the_intervals_without_zero(results):
    frame = results[0].irf(quantiles=0.5).query("response == 'gdp_growth'")
    rows = cells(results[0].table("none", responses="gdp_growth", quantiles=0.5, stars=True))
    assert [row[1].endswith("*") for row in rows[1:]] == ((frame["lower"] > 0) | (frame["upper"] < 0)).tolist()


def test_a_comparison_keeps_its_frame_and_gives_a_table_on_request(results):
    comparison = bq.compare(*results)
    assert type(comparison.table()) is pd.DataFrame
    table = comparison.table("interval", responses="inflation", horizons=1, quantiles=0.5)
    assert [row[:2] for row in cells(table)[1::2]] == [["1", "Posterior"], ["", "Frequentist"]]
    assert "credible interval" in table.note and "confidence interval" in table.note


def test_a_workbook_holds_numbers_in_full_precision_and_names_as_text(results, tmp_path):
    table = results[1].table("std_error", horizons=1, labels={"gdp_growth": AWKWARD}, title=AWKWARD)
    table.to_excel(tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    first = table.to_frame().iloc[0]
    assert [sheet["B4"].value, sheet["B5"].value] == pytest.approx([first["estimate"], first["std_error"]], rel=1e-12)
    assert (sheet["A1"].value, sheet["A1"].data_type, sheet["A3"].data_type) == (AWKWARD, "s", "s")


def test_markdown_and_html_keep_names_as_text(results):
    table = results[0].table(horizons=1, labels={"gdp_growth": AWKWARD})
    rows = [line for line in table.to_markdown().splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", row)) for row in rows} == {7}
    assert "<b>x" not in table.to_html() and AWKWARD in "".join(ET.fromstring(table.to_html()).itertext())


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(results, tmp_path):
    posterior, estimate = results
    odd = pd.DataFrame({"term": ["[a]", "*b"], "estimate": [np.nan, 1.0], "lower": -np.inf, "upper": [np.inf, 2.0]})
    tables = [
        posterior.table(horizons=[1, 4], stars=True, labels={"gdp_growth": AWKWARD}),
        posterior.table(),  # over a page
        posterior.table(digits=6, horizons=[1, 4]),  # too wide for one block
        posterior.table(digits=6),  # both
        bq.compare(posterior, estimate).table("interval", horizons=[1, 4]),
        bq.Table(odd, title=AWKWARD),
    ]
    body = "\n".join(table.to_latex(label=f"tab:{number}") for number, table in enumerate(tables))
    preamble = r"\documentclass{article}\usepackage[margin=1in]{geometry}\usepackage{booktabs,longtable}"
    (tmp_path / "paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}", encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL
    )
    assert run.returncode == 0 and b"Overfull" not in run.stdout and b"too large" not in run.stdout, run.stdout


@given(
    horizons=st.integers(1, 6),
    quantiles=st.integers(1, 14),
    responses=st.integers(1, 3),
    exponent=st.integers(-6, 9),
    seed=st.integers(0, 100),
)
def test_every_entry_is_printed_once_in_its_place_at_any_scale(horizons, quantiles, responses, exponent, seed):
    keys = [[f"y{number}" for number in range(responses)], np.arange(1, quantiles + 1) / 20, range(horizons)]
    frame = pd.MultiIndex.from_product(keys, names=["response", "tau", "horizon"]).to_frame(index=False)
    size = 10.0**exponent
    frame["estimate"] = size * np.random.default_rng(seed).standard_normal(len(frame))
    sheet = openpyxl.load_workbook(io.BytesIO(bq.Table(frame.assign(std_error=size)).to_excel())).active

    found = {}
    response = "y0"
    for first, *others in sheet.iter_rows(min_row=2, values_only=True):
        if first == "Horizon":
            taus = [float(name.split()[-1]) for name in others if name]
        elif first and first.startswith("y"):
            response = first
        elif first:
            found |= {(response, tau, int(first)): value for tau, value in zip(taus, others, strict=False)}
    assert found == pytest.approx(frame.set_index(["response", "tau", "horizon"])["estimate"].to_dict())
    printed = numbers(cells(bq.Table(frame.assign(std_error=size)))[1 + (responses > 1)][1])
    assert printed == pytest.approx([frame["estimate"][0]], abs=0.06 * size)


def test_each_format_is_saved_by_its_suffix(results, tmp_path):
    table = results[0].table(horizons=1)
    for suffix, content in {"tex": table.to_latex(), "md": table.to_markdown(), "html": table.to_html()}.items():
        bq.export(table, tmp_path / f"table.{suffix}")
        assert (tmp_path / f"table.{suffix}").read_text(encoding="utf-8") == content
    with pytest.raises(bq.SpecificationError, match="Unknown suffix 'docx'"):
        table.save(tmp_path / "table.docx")


def test_forecasts_backtests_placebos_and_reruns_have_tables(data):
    model = qlp(data, horizon=2, lags=1)
    forecast = model.sample(**QUICK).forecast()
    assert numbers(cells(forecast.table(digits=3))[1][1]) == [round(forecast.quantiles()["estimate"][0], 3)]
    backtest = model.backtest(step=20, n_jobs=1)
    assert numbers(cells(backtest.table(digits=3))[2][1]) == [round(backtest.scores()["ratio"][0], 3)]
    placebo = model.placebo(4, methods="factored", seed=1, n_jobs=1)
    assert numbers(cells(placebo.table(digits=3))[1][1]) == [round(placebo.rates()["miss_rate"][0], 3)]
    reruns = bq.robustness(model, lags=[1, 2], method="frequentist")
    assert [row[:2] for row in cells(reruns.table("none", horizons=2))] == [["Horizon", "Lags"], ["2", "1"], ["", "2"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertainty": "se"}, "Unknown uncertainty 'se'"),
        ({"digit": 2}, "Did you mean 'digits'"),
        ({"digits": -1}, "digits must be a whole number"),
        ({"horizons": 13}, "Unknown horizon 13"),
        ({"horizons": []}, "needs a frame with rows"),
        ({"rows": "horizons"}, "Did you mean 'horizon'"),
        ({"labels": ["a"]}, "labels maps names"),
    ],
)
def test_mistakes_are_named(results, options, message):
    with pytest.raises(bq.SpecificationError, match=message):
        results[0].table(**options)


def test_a_frame_without_what_is_asked_for_is_refused():
    frame = pd.DataFrame({"horizon": [1, 2], "estimate": [1.0, 2.0]})
    with pytest.raises(bq.SpecificationError, match=r"have no interval\. Ask for 'none'"):
        bq.Table(frame, "interval")
    with pytest.raises(bq.SpecificationError, match="tell all rows"):
        bq.Table(frame.assign(horizon=1))


def test_a_missing_error_is_not_shown_as_a_fixed_entry():
    frame = pd.DataFrame({"horizon": [0, 1], "estimate": [1.0, 2.0], "std_error": [0.0, np.nan]})
    assert cells(bq.Table(frame, digits=1))[1:] == [["0", "1.0"], ["1", "2.0"], ["", "n/a"]]
    for malformed in (frame.assign(lower=0.0), frame[["horizon", "std_error", "estimate"]]):
        with pytest.raises(bq.SpecificationError, match="After estimate"):
            bq.Table(malformed)


def test_an_estimate_outside_its_interval_has_a_dagger_in_place_of_a_star():
    frame = pd.DataFrame({"horizon": [1, 2], "estimate": [-0.01, -1.0], "lower": -1.3, "upper": -0.4})
    table = bq.Table(frame, "none", digits=2, stars=True)
    assert [row[1][-1] for row in cells(table)[1:]] == ["†", "*"]
    assert table.note.startswith("†") and r"\rlap{$^{\dagger}$}" in table.to_latex()
