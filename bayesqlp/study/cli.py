"""The ``bayesqlp`` command. Heavy imports wait until a command needs them, so that ``--help`` is instant."""

import gc
import shlex
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from bayesqlp._version import __version__
from bayesqlp.errors import BayesQLPError, BayesQLPWarning, SpecificationError
from bayesqlp.study.stopping import stoppable

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write; by default results/NAME.")]
Data = Annotated[Path | None, typer.Option(metavar="FILE", help="Use this file as the study's data.")]
Reading = Annotated[
    list[str] | None, typer.Option("--read", metavar="OPTION=VALUE", help="How to read the file, such as sheet=Data.")
]
StudyName = Annotated[str, typer.Argument(help="A TOML file, or the name of a study in models/.")]
Seed = Annotated[int | None, typer.Option(help="Replaces the file's seed.")]
Jobs = Annotated[int | None, typer.Option(help="Workers; by default all cores.")]


def _given(**options: object) -> dict[str, object]:
    return {name: value for name, value in options.items() if value is not None}


def _reading_value(option: str, text: str) -> object:
    """Text that is no valid value stays as it is, for the reader to refuse."""
    if option in ("day_first", "dates_across") or (option == "series" and text.lower() == "true"):
        return {"true": True, "false": False}.get(text.lower(), text)
    if option == "missing":
        with suppress(ValueError):
            return float(text)
    if option == "header":
        with suppress(ValueError):
            return [int(line) for line in text.split(",")]
    if option == "series":
        return text.split(",")
    return text


def _where(conditions: list[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for condition in conditions:
        column, has_value, value = condition.partition("=")
        if not has_value:
            raise SpecificationError("Write --read where=COLUMN=VALUE, once for each value to keep.")
        where.setdefault(column, []).append(value)
    return where


def _data_options(data: Path | None, reading: list[str] | None) -> dict[str, object]:
    from bayesqlp import _options
    from bayesqlp.data.read_options import OPTIONS

    options = {}
    conditions = []
    for assignment in reading or ():
        option, _, text = assignment.partition("=")
        if option == "where":
            conditions.append(text)
        else:
            options[option] = _reading_value(option, text)
    if conditions:
        options["where"] = _where(conditions)
    _options.known_keys("option in --read", options, [*OPTIONS, "aggregate"])
    if data is not None:
        options["file"] = str(data.absolute())
    return options


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayesqlp {__version__}")
        raise typer.Exit


def _without_windows() -> None:
    import matplotlib

    matplotlib.use("Agg")


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show it.")
    ] = False,
) -> None:
    """Quantile impulse responses: what a shock does to the tails. Try: bayesqlp run growth_at_risk"""


@app.command()
def run(
    study: StudyName,
    data: Data = None,
    read: Reading = None,
    out: Out = None,
    seed: Seed = None,
    jobs: Jobs = None,
) -> None:
    """Fit and sample a study; write report.html, irf.csv, figures and posterior.nc."""
    _without_windows()
    from bayesqlp.study import runner
    from bayesqlp.study.definition import Study
    from bayesqlp.study.warming import compiling_ahead

    opened = Study.open(study)
    folder = out or Path("results") / opened.file.path.stem
    with compiling_ahead(jobs or opened.file.tables["sample"].get("n_jobs")):
        report, summary = runner.run(
            opened,
            _data_options(data, read),
            folder,
            overrides=_given(seed=seed, n_jobs=jobs),
            started=lambda: typer.echo(f"Running {opened.title!r}.", err=True),
        )
    typer.echo(f"{summary}\n\nReport: {report}")


@app.command()
def update(
    study: StudyName,
    data: Data = None,
    read: Reading = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="Ignore later data.")] = None,
    fit: Annotated[Path | None, typer.Option(metavar="DIR", help="What run wrote; by default results/NAME.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default a dated folder in that one.")] = None,
) -> None:
    """Bring a study's [monitor] up to date from newer data, without fitting again."""
    _without_windows()
    from bayesqlp.study import updating
    from bayesqlp.study.definition import Study

    opened = Study.open(study)
    fitted = fit or Path("results") / opened.file.path.stem
    report, summary = updating.update(opened, _data_options(data, read), end, fitted, out)
    typer.echo(f"{summary}\n\nReport: {report}")


@app.command()
def placebo(
    study: StudyName,
    data: Data = None,
    read: Reading = None,
    replications: Annotated[int | None, typer.Option(help="How many placebos; by default 200.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default results/NAME_placebo.")] = None,
    seed: Seed = None,
    jobs: Jobs = None,
) -> None:
    """Replace a study's shock by noise, and count how often its bands still find an effect."""
    _without_windows()
    from bayesqlp.study import runner
    from bayesqlp.study.definition import Study

    opened = Study.open(study)
    folder = out or Path("results") / f"{opened.file.path.stem}_placebo"
    overrides = _given(replications=replications, seed=seed, n_jobs=jobs)
    summary = runner.run_placebo(opened, _data_options(data, read), folder, overrides)
    typer.echo(f"{summary}\n\nTables and figure: {folder}")


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="CSV, TSV, Excel, Stata, R, MATLAB, Parquet or zip.")],
    read: Reading = None,
    out: Annotated[Path | None, typer.Option(metavar="STUDY", help="By default the file's name, with .toml.")] = None,
) -> None:
    """Write a commented study for a data file."""
    from bayesqlp.study import starting

    target = out or Path(f"{file.stem}.toml")
    starting.init(file, target, _data_options(None, read))
    typer.echo(f"Wrote {target}. Set its response and shock, then: bayesqlp run {shlex.quote(str(target))}")


@app.command()
def check(study: StudyName, data: Data = None, read: Reading = None) -> None:
    """Show how a study's data and model were understood, without fitting."""
    from bayesqlp.study import starting
    from bayesqlp.study.definition import Study

    typer.echo(starting.check(Study.open(study), _data_options(data, read)))


@app.command("data")
def list_data(
    names: Annotated[list[str] | None, typer.Argument(help="A data set, or a series such as fred:GDPC1.")] = None,
    refresh: Annotated[bool, typer.Option(help="Download again what is in the cache.")] = False,
    file: Annotated[list[Path] | None, typer.Option(help="A publisher's file that you have fetched yourself.")] = None,
    timeout: Annotated[float | None, typer.Option(metavar="SECONDS", help="How long to wait for an answer.")] = None,
) -> None:
    """List the data sets, assemble one from its publishers' files, or download a series."""
    from bayesqlp import _options
    from bayesqlp.data import assembly, catalogue, download

    if file and len(names or ()) != 1:
        raise SpecificationError("--file needs the name of one data set.")
    for name in names or ():
        options = {"refresh": refresh, "files": file or (), **_given(timeout=timeout)}
        path = _options.call(catalogue.download, options, name)
        typer.echo("\n".join(filter(None, [str(path), catalogue.vintage(name), f'In a study: dataset = "{name}"'])))
    if not names:
        for name, row in catalogue.catalogue().iterrows():
            how = "" if row["available"] else f"\n    Not at hand. {assembly.how_to_get(str(name))}"
            typer.echo(f"{name}\n    {row['title']}{how}")
        for about in download.publishers().values():
            typer.echo(f"{about['example']} and the like  (bayesqlp data NAME downloads one)\n    {about['title']}")


@app.command()
def coverage(
    design: Annotated[str, typer.Argument(help="A TOML file, or the name of a design in models/coverage/.")],
    process: Annotated[str | None, typer.Option(metavar="FILE.py:NAME", help="Your own bq.simulate.Process.")] = None,
    replications: Annotated[int | None, typer.Option(help="Replaces the file's number.")] = None,
    out: Out = None,
    seed: Seed = None,
    jobs: Jobs = None,
) -> None:
    """Measure how often the bands cover a simulated truth. Run it again to resume after an interruption."""
    _without_windows()
    from bayesqlp.study.coverage import run as run_design

    folder, study = run_design(design, process, out, _given(replications=replications, seed=seed, n_jobs=jobs))
    typer.echo(f"{study.summary()}\n\nTables and figure: {folder}")


def program() -> None:
    """`main` in a process of its own, which need not search its libraries' million objects for garbage."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main()
    finally:
        gc.freeze()


def main() -> None:
    """Our errors and warnings are one line each; anything else is a bug, and keeps its traceback."""
    usual = warnings.formatwarning

    def formatted(
        message: Warning | str, category: type[Warning], filename: str, lineno: int, line: str | None = None
    ) -> str:
        if issubclass(category, BayesQLPWarning):
            return f"Warning: {message}\n"
        return usual(message, category, filename, lineno, line)

    warnings.formatwarning = formatted
    try:
        with stoppable():
            app(prog_name="bayesqlp")
    except BayesQLPError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1)
    except MemoryError:
        typer.echo("Error: The machine ran out of memory.", err=True)
        sys.exit(1)
    finally:
        warnings.formatwarning = usual
