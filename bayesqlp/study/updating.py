"""Bringing a study's monitor up to date from newer data, without fitting anything."""

import re
from collections.abc import Mapping
from pathlib import Path

from bayesqlp._files import writable_folder, write_whole
from bayesqlp.errors import FileError, SpecificationError
from bayesqlp.estimators.common.monitor_request import monitor_request
from bayesqlp.estimators.panel.results import PanelQLPPosterior
from bayesqlp.estimators.qlp.results import QLPPosterior
from bayesqlp.plots.style import palette
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.summary import Summary
from bayesqlp.study.definition import Study
from bayesqlp.study.monitor import Monitor
from bayesqlp.study.outputs import noting_warnings, section_of, table_files
from bayesqlp.study.report import Contents, Section, render_update
from bayesqlp.tools.loading import load

FITTED_STUDY = "fitted_study.toml"  # the study file as it was when its folder was written
_DECIDE_THE_FIT = ("transform", "model", "sample", "backtest")


def _check_unchanged(study: Study, folder: Path) -> None:
    if not (folder / FITTED_STUDY).is_file():
        raise FileError(f"{folder} holds no fit. Run the study, or name its folder with --fit.")
    fitted = Study.open(str(folder / FITTED_STUDY)).file
    for name in ("start", "end"):
        if fitted.tables["data"].get(name) != study.file.tables["data"].get(name):
            raise SpecificationError(
                f"{name} in [data] has changed since {folder} was written. Fit again with bayesqlp run."
            )
    for name in _DECIDE_THE_FIT:
        if (fitted.tables[name], name in fitted.given) != (study.file.tables[name], name in study.file.given):
            raise SpecificationError(f"[{name}] has changed since {folder} was written. Fit again with bayesqlp run.")


def _saved(study: Study, folder: Path) -> tuple[QLPPosterior | PanelQLPPosterior, Backtest | None]:
    _check_unchanged(study, folder)
    posterior = load(folder / "posterior.nc")
    backtest = load(folder / "backtest.nc") if "backtest" in study.requests else None
    if not isinstance(posterior, QLPPosterior | PanelQLPPosterior) or not isinstance(backtest, Backtest | None):
        raise FileError(f"The results in {folder} are not this study's. Fit again with bayesqlp run.")
    return posterior, backtest


def _own_folder(fit: Path, origin: str, report: bytes) -> Path:
    """Named after the origin, and numbered if an earlier update from there reported something else."""
    name = re.sub(r"[^\w-]", "_", origin)
    folder = fit / name
    number = 1
    while (folder / "report.html").is_file() and (folder / "report.html").read_bytes() != report:
        number += 1
        folder = fit / f"{name}_{number}"
    return folder


def update(
    study: Study, data: Mapping[str, object], end: str | None, fit: Path, out: Path | None
) -> tuple[Path, Summary]:
    """Returns the report's path and its headline. By default each origin has its own folder in the ``fit``'s."""
    if "monitor" not in study.requests:
        raise SpecificationError("Only a study with a table [monitor] can be updated. Add one, and run the study.")
    if out is not None and (out / FITTED_STUDY).is_file():
        raise FileError(f"{out} holds a fit, whose report an update would replace. Name another folder with --out.")
    study.check_recalibration()
    request = monitor_request(study.requests["monitor"])
    posterior, backtest = _saved(study, fit)
    options = study.report_options()
    noted: list[str] = []
    with noting_warnings(noted), palette(options.colors):
        frame, source = study.newer_data(data, end)
        findings = Monitor(posterior, backtest, request, options.level, frame).findings()
    figures, opening = section_of(findings.exhibits, findings.notes)
    contents = Contents(opening, checks=Section(findings.track_record))
    files = table_files(findings.exhibits.tables, options.exports) | figures
    files["report.html"] = render_update(
        study, f"{source} They are read by this earlier fit:", posterior, contents, noted
    )
    folder = writable_folder(out or _own_folder(fit, findings.origin, files["report.html"]))
    write_whole({folder / name: content for name, content in files.items()})
    return folder / "report.html", findings.summary(study.title)
