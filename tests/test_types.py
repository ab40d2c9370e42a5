"""What editors and type checkers know of the public interface."""

import inspect
import re
import subprocess
import sys

import jedi
import pytest
from helpers import ROOT

import bayesqlp as bq

START = """\
import bayesqlp as bq

data = bq.datasets.load("us_macro")
qlp = bq.QLP(data, response="y", shock="x", smooth=bq.Smooth(8), state=bq.State("y"), quantiles=[0.1, 0.9])
qlpi = bq.QLPI(data, response="y", shock="x", instrument="z")
gqlp = bq.GQLP(data, response=["y", "w"], shock="x", priors={"irf": bq.Prior("Normal", mu=0, sigma=1)})
svar = bq.QuantileSVAR(data, variables=["y", "x"], shock="x")
ivxqr = bq.IVXQR(data, response="y", predictors="x")
sqvar = bq.SQVAR(data, variables=["y", "x"])
"""
TYPES = {
    "qlp.fit()": "QLPEstimate",
    "qlp.replace(lags=2).sample(seed=1)": "QLPPosterior",
    "qlp.sample().select('high')": "QLPPosterior",
    "qlp.fit().forecast(shock=1)": "Forecast",
    "qlp.backtest()": "Backtest",
    "qlp.fit().summary()": "Summary",
    "qlp.fit().plot()": "Figure",
    "qlp.fit().table(digits=2)": "Table",
    "bq.compare(qlp.sample(), qlp.fit()).table('interval')": "Table",
    "qlpi.fit()": "QLPIEstimate",
    "qlpi.sample()": "QLPIPosterior",
    "gqlp.fit()": "GQLPEstimate",
    "gqlp.sample()": "GQLPPosterior",
    "svar.fit().select('qirf2')": "QuantileSVAREstimate",
    "svar.sample()": "QuantileSVARPosterior",
    "ivxqr.fit()": "IVXQREstimate",
    "ivxqr.sample()": "IVXQRPosterior",
    "sqvar.fit()": "SQVAREstimate",
    "sqvar.sample()": "SQVARPosterior",
    "bq.compare(qlp.sample(), qlp.fit())": "Comparison",
    "bq.compare(sqvar.sample(), sqvar.fit())": "SQVARComparison",
    "bq.load('saved.nc', bq.QLPPosterior)": "QLPPosterior",
}
MISTAKES = {
    "qlp.fit().probability_negative()": "attr-defined",
    "qlp.sample().irff()": "attr-defined",
    "qlp.sample(draws='many')": "arg-type",
    "qlp.fit().irf(levl=0.68)": "call-arg",
    "bq.QLP(data, response='y')": "call-arg",
    "bq.QPL": "attr-defined",
}


def test_mypy_knows_a_scripts_types_and_finds_its_mistakes_alone(tmp_path):
    lines = [*START.splitlines(), *(f"reveal_type({call})" for call in TYPES), *MISTAKES]
    script = tmp_path / "script.py"
    script.write_text("\n".join(lines))
    mypy = [sys.executable, "-m", "mypy", "--cache-dir", tmp_path / "cache", script]
    printed = subprocess.run(mypy, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    revealed = re.findall(r'Revealed type is "(?:\w+\.)*(\w+)"', printed)
    errors = re.findall(r"script\.py:(\d+): error: .*\[([\w-]+)\]$", printed, re.M)
    assert dict(zip(TYPES, revealed, strict=True)) == TYPES
    assert {lines[int(number) - 1]: code for number, code in errors} == MISTAKES


@pytest.mark.parametrize(
    ("call", "method"),
    [
        ("qlp.fit()", "irf"),
        ("qlp.sample()", "forecast"),
        ("qlpi.fit()", "confidence_set"),
        ("qlpi.sample()", "probability_negative"),
        ("gqlp.fit()", "quantile_function"),
        ("gqlp.sample()", "idata"),
        ("svar.fit()", "plot_fan"),
        ("svar.sample()", "diagnostics"),
        ("ivxqr.fit()", "p_values"),
        ("ivxqr.sample()", "persistence"),
        ("sqvar.fit()", "girf"),
        ("sqvar.sample()", "scenario"),
    ],
)
def test_an_editor_completes_a_results_methods(call, method, tmp_path, monkeypatch):
    monkeypatch.setattr(jedi.settings, "cache_directory", tmp_path)
    script = jedi.Script(f"{START}{call}.", project=jedi.Project(ROOT), environment=jedi.InterpreterEnvironment())
    assert method in {completion.name for completion in script.complete()}


def public_functions():
    exported = [getattr(bq, name) for name in bq.__all__]
    exported += [getattr(module, name) for module in (bq.datasets, bq.simulate) for name in module.__all__]
    for each in exported:
        members = inspect.getmembers_static(each) if inspect.isclass(each) else [(each.__name__, each)]
        for name, member in members:
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            if inspect.isfunction(function) and function.__module__.startswith("bayesqlp") and name[0] != "_":
                yield f"{each.__name__}.{name}", function


def test_every_public_function_says_what_it_returns():
    returns = {name: str(inspect.signature(function).return_annotation) for name, function in public_functions()}
    vague = [name for name, returned in returns.items() if re.search(r"\b(Any|object|_empty)\b", returned)]
    assert len(returns) > 300
    assert [name for name in vague if not name.startswith("LTE.")] == []  # it is PyMC's step method
