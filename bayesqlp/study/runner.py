"""Running a study, and writing its folder."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayesqlp import _options
from bayesqlp._files import writable_folder, write_whole
from bayesqlp.data.panel import is_panel
from bayesqlp.errors import BayesQLPWarning, warn
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.base import file_bytes
from bayesqlp.results.exhibits import Exhibits, StudyResults, backtest_exhibits, placebo_exhibits
from bayesqlp.results.exporting import csv_bytes, excel_bytes, latex_bytes
from bayesqlp.results.placebo import Placebo
from bayesqlp.results.summary import Summary
from bayesqlp.study.definition import Study, registration_of
from bayesqlp.study.report import Picture, render
from bayesqlp.tools.comparing import compare

_SUFFIXES = (".csv", ".png", ".pdf", ".tex", ".nc")
# How the names of a study's tables and figures begin, with any estimator.
_STEMS = {
    "irf", "spread", "minus", "fan", "quantile", "wald", "criterion", "slopes", "p", "tests", "persistence",
    "coefficients", "girf", "scenario", "connectedness", "forecast", "backtest", "state", "ratio", "placebo",
    "unit", "interaction",
}  # fmt: skip


def figure_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=170)
    return buffer.getvalue()


@contextmanager
def _noting_warnings(noted: list[str]) -> Iterator[None]:
    """Give each distinct warning once, afterwards, and add ours to ``noted``."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayesQLPWarning)
        yield
    for message, warning in {str(each.message): each for each in caught}.items():
        if issubclass(warning.category, BayesQLPWarning):
            noted.append(message)
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def _compute(study: Study, model: Estimator, overrides: Mapping[str, object]) -> tuple[StudyResults, Backtest | None]:
    tables = study.file.tables
    estimate = _options.call(model.fit, {**tables["fit"], **overrides})
    backtest = None
    if "backtest" in study.requests:
        backtest = _options.call(getattr(model, "backtest"), {**tables["backtest"], **overrides})  # noqa: B009
    posterior = _options.call(model.sample, {**tables["sample"], **overrides})
    options = study.report_options()
    comparison = compare(posterior, estimate, level=options.level, band=options.band)
    results = StudyResults(estimate, posterior, comparison, options.level, options.band, options.mean, study.requests)
    return results, backtest


def _table_files(tables: Mapping[str, pd.DataFrame], exports: list[str]) -> dict[str, bytes]:
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    if "tex" in exports:
        files |= {f"{name}.tex": latex_bytes(table) for name, table in tables.items()}
    if "xlsx" in exports:
        files["tables.xlsx"] = excel_bytes(tables)
    return files


def _figure_files(exhibits: Exhibits) -> tuple[dict[str, bytes], list[Picture]]:
    """By name, and as the report shows them."""
    files: dict[str, bytes] = {}
    pictures = []
    for name, caption, figure in exhibits.figures:
        files |= {f"{name}.{kind}": figure_bytes(figure, kind) for kind in ("png", "pdf")}
        pictures.append(Picture(caption, files[f"{name}.png"], figure.get_figwidth()))
        plt.close(figure)
    return files, pictures


def _files(
    study: Study, source: str, results: StudyResults, backtest: Backtest | None, placebo: Placebo | None
) -> dict[str, bytes]:
    """By name."""
    files = {"posterior.nc": file_bytes(results.posterior), "estimate.nc": file_bytes(results.estimate)}
    noted: list[str] = []
    with _noting_warnings(noted):
        exhibits = registration_of(study.file).exhibits(results)
    if backtest is not None:
        exhibits += backtest_exhibits(backtest)
        files["backtest.nc"] = file_bytes(backtest)
    if placebo is not None:
        exhibits += placebo_exhibits(placebo)
        noted += placebo.warnings
    figures, pictures = _figure_files(exhibits)
    files |= _table_files(exhibits.tables, study.report_options().exports) | figures
    files["report.html"] = render(study, source, results, pictures, exhibits.shown, noted)
    return files


def _warn_of_leftovers(folder: Path, written: Mapping[str, bytes]) -> None:
    """They may be the user's own, so they stay."""
    like_ours = [path for path in folder.iterdir() if path.suffix in _SUFFIXES and path.stem.split("_")[0] in _STEMS]
    leftovers = sorted(path.name for path in like_ours if path.name not in written)
    if leftovers:
        warn(f"{folder} also holds {', '.join(leftovers)}, which this run did not write.")


def _prepared(study: Study, data: Mapping[str, object], out: Path) -> tuple[Estimator, str, Path]:
    """The model, where its data came from, and the folder to write."""
    frame, source = study.data(data)
    model = study.model(frame)
    used = model.problem.inputs.frame
    if not is_panel(used) and used.index.name != "date":
        warn("No dates were found in the data, so its rows are taken to run from the oldest to the newest.")
    return model, source, writable_folder(out)


def run(
    study: Study, data: Mapping[str, object], out: Path, overrides: Mapping[str, object], started: Callable[[], None]
) -> tuple[Path, Summary]:
    """Fit, sample and write; returns the report's path and the posterior's summary."""
    model, source, folder = _prepared(study, data, out)
    started()
    placebo = study.placebo(model, overrides) if "placebo" in study.file.given else None
    results, backtest = _compute(study, model, overrides)
    files = _files(study, source, results, backtest, placebo)
    write_whole({folder / name: content for name, content in files.items()})
    _warn_of_leftovers(folder, files)
    return folder / "report.html", results.posterior.summary(results.level)


def run_placebo(study: Study, data: Mapping[str, object], out: Path, overrides: Mapping[str, object]) -> Summary:
    """The study's placebos alone."""
    model, _, folder = _prepared(study, data, out)
    placebo = study.placebo(model, overrides)
    exhibits = placebo_exhibits(placebo)
    figures, _ = _figure_files(exhibits)
    files = _table_files(exhibits.tables, exports=[]) | figures
    write_whole({folder / name: content for name, content in files.items()})
    return placebo.summary()
