"""The command line, as users call it."""

import subprocess
import sys

import pandas as pd
import pytest

import bayesqlp as bq

STUDY = """
[data]
file = "data.csv"
[model]
response = "{name}"
shock = "x"
lags = 1
horizon = 2
[sample]
draws = 20
thin = 1
seed = 1
"""


def test_the_default_study_runs_from_an_empty_folder(command, tmp_path):
    assert command("run", "growth_at_risk")[0] == 0
    folder = tmp_path / "results" / "growth_at_risk"
    report = (folder / "report.html").read_text(encoding="utf-8")
    for expected in ("Recursive ordering", "credible band", "confidence band", "Largest R-hat", "data:image/png"):
        assert expected in report
    assert 'src="http' not in report and 'class="warning"' not in report
    written = pd.read_csv(folder / "irf.csv")
    assert set(written["method"]) == {"posterior", "frequentist"}
    pd.testing.assert_frame_equal(
        written.query("method == 'posterior'").drop(columns="method"), bq.load(folder / "posterior.nc").irf()
    )
    assert written.query("tau == 0.1 and horizon == 1")["upper"].max() < 0


@pytest.mark.parametrize("name", ["<b>x", "=1+1"])
def test_the_report_shows_warnings_and_keeps_names_as_text(command, tmp_path, data, name):
    data.rename(columns={"y": name}).rename_axis("date").to_csv(tmp_path / "data.csv")
    (tmp_path / "own.toml").write_text(STUDY.format(name=name))
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "criterion.png").touch()
    with pytest.warns(bq.ConvergenceWarning), pytest.warns(bq.BayesQLPWarning, match="also holds criterion.png"):
        assert command("run", "own", "--out", "out")[0] == 0
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "have not converged" in report and "<b>x" not in report
    assert set(pd.read_csv(tmp_path / "out" / "irf.csv")["response"]) == {name.replace("=", "'=")}


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (None, ["growth_at_rsk"], "Did you mean 'growth_at_risk'"),
        ("[model", [], "not valid TOML"),
        ("[modle]", [], "Did you mean 'model'"),
        (STUDY.replace("lags", "lag"), [], "Did you mean 'lags'"),
        (STUDY.replace('shock = "x"', ""), [], "lacks shock"),
        (STUDY.replace("lags = 1", 'lags = "1"'), [], "or a number"),
        (STUDY.replace("lags = 1", "level = 0.9"), [], "level belongs under [report]"),
        (STUDY.replace("file", "dataset"), [], "is a file, not a data set"),
        (STUDY.replace("[model]", 'day_first = "no"\n[model]'), [], "day_first must be true or false"),
        (STUDY.replace("data.csv", r"C:\Users\data.csv"), [], "Write paths with /"),
        (STUDY, ["--out", "data.csv"], "it is a file"),
        (STUDY, ["--data", "absent.csv"], "absent.csv: No such file"),
        (STUDY, ["--out", "data.csv/below"], "Cannot write to the folder"),
    ],
)
def test_mistakes_end_in_one_line(command, tmp_path, data, text, arguments, message):
    data.rename_axis("date").to_csv(tmp_path / "data.csv")
    if text is not None:
        (tmp_path / "own.toml").write_text(text.format(name="y"))
    status, printed = command("run", *(["own.toml"] if text else []), *arguments)
    assert status == 1 and message in printed.splitlines()[-1] and "Traceback" not in printed


def test_coverage_of_a_built_in_and_of_an_own_process(command, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import bayesqlp as bq\nnoise = bq.simulate.Process(lambda past, e: e, ['y', 'x'])\n"
    )
    truths = []
    for extra in ([], ["--process", "mine.py:noise"]):
        status, printed = command("coverage", "heavy_tails", "--replications", "4", "--jobs", "1", *extra)
        assert status == 0 and "width_to_oracle" in printed
        truths.append(pd.read_csv(tmp_path / "results" / "heavy_tails" / "coverage.csv")["truth"].iloc[0])
    assert truths == pytest.approx([-0.5, 0])


def test_importing_and_fitting_leave_pymc_alone():
    script = (
        "import sys, bayesqlp as bq, bayesqlp.study.cli\n"
        "assert 'numpy' not in sys.modules\n"
        "bq.QLP(bq.datasets.load('us_macro'), response='inflation', shock='bill_rate', horizon=2).fit().summary()\n"
        "print(sorted({'pymc', 'pytensor', 'arviz'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")
@pytest.mark.parametrize(
    ("estimator", "model", "figure"),
    [
        ("QLPI", 'response = "y"\nshock = "x"\ninstrument = "z"\nlags = 1\nhorizon = 2', "wald"),
        ("GQLP", 'response = "y"\nshock = "x"\nlags = 1\nhorizon = 2\n[fit]\nreplications = 20', "quantile_function"),
        ("QuantileSVAR", 'variables = ["x", "y"]\nshock = "x"\nlags = 1\nhorizon = 2', "fan"),
        ("IVXQR", 'response = "y"\npredictors = ["x", "z"]', "p_values"),
        (
            "SQVAR",
            'variables = ["x", "y"]\nknots = 1\n[girf]\nshock = "x"\ndraws = 20\n[scenarios.a]\nranks = 50',
            "scenario_a",
        ),
        ("QLP", 'response = "y"\nshock = "x"\nlags = 1\nhorizon = 2\nstate = "sign"', "irf"),
    ],
)
def test_every_estimator_writes_a_report(command, tmp_path, estimator, model, figure):
    bq.simulate.simultaneous_svar().sample(300, seed=1).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "own.toml").write_text(f'estimator = "{estimator}"\n[sample]\ndraws = 100\n[model]\n{model}')
    assert command("run", "own.toml", "--data", "data.csv", "--seed", "1", "--out", "out")[0] == 0
    assert "Largest R-hat" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out" / f"{figure}.pdf").is_file() and bq.load(tmp_path / "out" / "posterior.nc").seed == 1
