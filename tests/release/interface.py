"""The public interface as dictionaries: names, arguments, flags, study entries and the words that options take."""

import inspect
import re
import tempfile
from pathlib import Path

import pytest
import typer
from helpers import run_command
from release import programs

import bayesqlp as bq
from bayesqlp.study import cli

UNKNOWN = "no_such_word"
BETWEEN_STAGES = ("problem", "stored", "captions", "saved_as")  # not public, as docs/reference/architecture.md says


def arguments(function, variadic=True):
    """Each argument's default and place. Only those with a default may be added, since old calls do not pass them."""
    described, required = {}, []
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(parameters):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            if variadic:
                described[each.kind.description] = {}
            continue
        described[each.name] = {} if each.kind is each.KEYWORD_ONLY else {"place": place}
        if each.default is each.empty:
            required.append(each.name)
        elif not callable(each.default):
            described[each.name]["default"] = repr(each.default)
    return {"arguments": described, "required": required}


def members(instance):
    """The public attributes of an object, with the arguments of its methods."""
    # A result with states may pass its arguments on or spell them out: they are those of a result without.
    variadic = not hasattr(instance, "states")
    described = {}
    for name in dir(instance):
        if not name.startswith("_") and name not in BETWEEN_STAGES:
            member = inspect.getattr_static(instance, name)
            described[name] = (
                arguments(member, variadic) if inspect.isfunction(member) else {"callable": callable(member)}
            )
    return described


def exported(module):
    described = {}
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            described[name] = exported(value)
        elif inspect.isclass(value) and issubclass(value, Exception):
            described[name] = {"bases": dict.fromkeys((base.__name__ for base in value.__mro__), True)}
        else:
            described[name] = arguments(value.__init__ if inspect.isclass(value) else value)
    return described


def _objects():
    """One of everything that the public functions build or return."""
    saved = {path.stem: bq.load(path) for path in sorted((programs.FILES / "v1").glob("*.nc"))}
    builders = (programs.qlp, programs.qlpi, programs.gqlp, programs.svar, programs.ivxqr, programs.sqvar)
    process = bq.simulate.gaussian_var()
    truth = bq.simulate.true_response(process, response="y", shock="x", horizon=1, paths=2000)
    study = bq.simulate.coverage(
        process,
        lambda data: bq.QLP(data, response="y", shock="x", lags=1, horizon=1),
        periods=100,
        replications=2,
        methods=["frequentist"],
        truth=truth,
        n_jobs=1,
    )
    compared = {
        f"{name}_comparison": bq.compare(saved[f"{name}_estimate"], saved[f"{name}_posterior"])
        for name in ("qlp", "state", "ivxqr", "sqvar")
    }
    return {
        **saved,
        **compared,
        **{build.__name__: build() for build in builders},
        "smooth": bq.Smooth(),
        "state": bq.State("y"),
        "prior": bq.Prior("Normal"),
        "forecast": saved["qlp_estimate"].forecast(),
        "robustness": bq.robustness(programs.qlp()),
        "process": process,
        "coverage": study,
    }


def objects():
    described = {}
    for name, instance in _objects().items():
        classes = [each for each in ("Estimate", "Posterior", "Comparison") if isinstance(instance, getattr(bq, each))]
        described[name] = {"members": members(instance), "is": dict.fromkeys(classes, True)}
    return described


def flags():
    command = typer.main.get_command(cli.app)
    commands = {"bayesqlp": command, **command.commands}
    return {name: {flag: True for each in own.params for flag in each.opts} for name, own in commands.items()}


def _valid(message):
    """The words that an error about an unknown one lists."""
    return dict.fromkeys(re.search(r"Valid: (.*)\.$", message.strip(), re.S)[1].split(", "), True)


def _entries(command, text):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "study.toml").write_text(text)
        out = ["--out", folder] if command == "coverage" else []
        return _valid(run_command(command, Path(folder) / "study.toml", *out)[1])


def study_entries():
    data = '[data]\ndataset = "us_macro"\n'
    qlp = f'{data}[model]\nresponse = "inflation"\nshock = "bill_rate"\n'
    sqvar = f'estimator = "SQVAR"\n{data}[model]\nvariables = ["inflation"]\n'
    design = "[coverage]\nperiods = 100\n"
    stray = f"{UNKNOWN} = 1"
    studies = {
        "top": stray,
        "estimator": f'estimator = "{UNKNOWN}"\n{data}',
        "data": f"{data}{stray}",
        "merge": f"{data}merge = [{{ {stray} }}]",
        "transform": f'{data}[transform]\nnew = {{ column = "inflation", {stray} }}',
        "growth": f'{data}[transform]\nnew = {{ column = "bill_rate", growth = "{UNKNOWN}" }}',
        "aggregate": f'{data}frequency = "annual"\naggregate = "{UNKNOWN}"',
        "frequency": f'{data}frequency = "{UNKNOWN}"',
        "export": f'{qlp}[report]\nexport = "{UNKNOWN}"',
        **{f"QLP {table}": f"{qlp}[{table}]\n{stray}" for table in ("report", "fit", "sample", "forecast", "backtest")},
        **{f"SQVAR {table}": f"{sqvar}[{table}]\n{stray}" for table in ("girf", "scenarios.a", "forecast", "backtest")},
        **{f"{name} model": f'estimator = "{name}"\n{data}[model]\n{stray}' for name in programs.STUDIES},
    }
    designs = {
        "design": stray,
        "design coverage": f"{design}{stray}",
        "design process": f'{design}[process]\nname = "{UNKNOWN}"',
    }
    return {
        **{name: _entries("check", text) for name, text in studies.items()},
        **{name: _entries("coverage", text) for name, text in designs.items()},
        "--read": _valid(run_command("check", "growth_at_risk", "--read", f"{UNKNOWN}=1")[1]),
        "shipped studies": _valid(run_command("check", UNKNOWN)[1]),
        "shipped designs": _valid(run_command("coverage", UNKNOWN)[1]),
    }


def words():
    """The words that each option takes."""
    estimate = programs.qlp().fit()
    slopes = programs.ivxqr().fit()
    options = {
        "QLP": (programs.qlp, "lags outcome shock_size scale region"),
        "QLPI": (programs.qlpi, "covariance"),
        "GQLP": (programs.gqlp, "probability_model"),
        "QuantileSVAR": (programs.svar, "lags kind criterion density"),
        "IVXQR": (programs.ivxqr, "criterion"),
        "SQVAR": (programs.sqvar, "penalty copula region"),
        "Smooth": (bq.Smooth, "penalty difference scheme"),
        "fit": (programs.qlp().fit, "bands covariance"),
        "QLPI fit": (programs.qlpi().fit, "bands"),
        "GQLP fit": (programs.gqlp().fit, "bands"),
        "QLP priors": (lambda key: programs.qlp(priors={key: bq.Prior("Normal")}), "key"),
        "QLPI priors": (lambda key: programs.qlpi(priors={key: bq.Prior("Normal")}), "key"),
        "GQLP priors": (lambda key: programs.gqlp(priors={key: bq.Prior("Normal")}), "key"),
        "QuantileSVAR priors": (lambda key: programs.svar(priors={key: bq.Prior("Normal")}), "key"),
        "plot": (estimate.plot, "by"),
        "sample": (programs.qlp().sample, "sampler calibration"),
        "backtest": (programs.qlp().backtest, "method"),
        "irf": (estimate.irf, "band"),
        "contrast": (estimate.contrast, "kind"),
        "peak": (estimate.peak, "direction"),
        "test": (slopes.test, "kind correction"),
        "load": (bq.datasets.load, "name"),
    }
    described = {}
    for name, (function, keywords) in options.items():
        for keyword in keywords.split():
            with pytest.raises(bq.SpecificationError) as refusal:
                function(**{keyword: UNKNOWN})
            described[f"{name} {keyword}"] = _valid(str(refusal.value).partition(", or ")[0].rstrip(".") + ".")
    return described


PARTS = {
    "exports": lambda: exported(bq),
    "objects": objects,
    "flags": flags,
    "study_entries": study_entries,
    "words": words,
}
