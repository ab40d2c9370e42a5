"""Running a study, and writing its folder."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

from bayesqlp import _options
from bayesqlp._files import writable_folder, write_whole
from bayesqlp.data.panel import is_panel
from bayesqlp.errors import warn
from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.monitor_request import monitor_request
from bayesqlp.plots.style import palette
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.base import file_bytes
from bayesqlp.results.exhibits import Exhibits, StudyResults, backtest_exhibits, placebo_exhibits
from bayesqlp.results.placebo import Placebo
from bayesqlp.results.rolling import Rolling
from bayesqlp.results.summary import Summary
from bayesqlp.study.checks import check_exhibits
from bayesqlp.study.definition import Study, registration_of
from bayesqlp.study.folders import REPORT, write_run
from bayesqlp.study.monitor import Findings, Forecasting, Monitor
from bayesqlp.study.outputs import figure_files, noting_warnings, paper_table_files, section_of, table_files
from bayesqlp.study.paper_table import paper_table, try_paper_table
from bayesqlp.study.report import Contents, render
from bayesqlp.study.updating import FITTED_STUDY
from bayesqlp.tools.comparing import compare


class _Computed(NamedTuple):
    """The last three are None unless the study asks for them."""

    results: StudyResults
    backtest: Backtest | None
    placebo: Placebo | None
    rolling: Rolling | None


def _compute(study: Study, model: Estimator, overrides: Mapping[str, object]) -> _Computed:
    tables = study.file.tables
    placebo = study.placebo(model, overrides) if "placebo" in study.file.given else None
    rolling = study.rolling(model, overrides) if "rolling" in study.requests else None
    estimate = _options.call(model.fit, {**tables["fit"], **overrides})
    try_paper_table(estimate, study.table_options())
    if "monitor" in study.requests:
        monitor = Monitor(
            cast(Forecasting, estimate), None, monitor_request(study.requests["monitor"]), study.report_options().level
        )
        monitor.check(has_selected=getattr(model.problem, "many_controls", None) is not None)
    backtest = None
    if "backtest" in study.requests:
        backtest = _options.call(getattr(model, "backtest"), {**tables["backtest"], **overrides})  # noqa: B009
    posterior = _options.call(model.sample, {**tables["sample"], **overrides})
    options = study.report_options()
    comparison = compare(posterior, estimate, level=options.level, band=options.band)
    results = StudyResults(
        estimate=estimate,
        posterior=posterior,
        comparison=comparison,
        level=options.level,
        band=options.band,
        mean=options.mean,
        levels=options.levels,
        overlay=options.overlay,
        requests=study.requests,
    )
    return _Computed(results, backtest, placebo, rolling)


def _findings(study: Study, results: StudyResults, backtest: Backtest | None) -> Findings | None:
    if "monitor" not in study.requests:
        return None
    return Monitor(results.posterior, backtest, monitor_request(study.requests["monitor"]), results.level).findings()


def _exhibits(study: Study, computed: _Computed, findings: Findings | None) -> Exhibits:
    results, backtest, placebo, rolling = computed
    registration = registration_of(study.file)
    exhibits = registration.exhibits(results)
    if backtest is not None:
        horizon = 1 if findings is None else min(findings.horizon, backtest.stored.horizons[-1])
        exhibits += backtest_exhibits(backtest, horizon)
    if rolling is not None:
        exhibits += registration.rolling_exhibits(rolling, results)
    return exhibits if placebo is None else exhibits + placebo_exhibits(placebo)


def _saved(study: Study, computed: _Computed) -> dict[str, bytes]:
    """The results' own files, by name."""
    results = {
        "posterior": computed.results.posterior,
        "estimate": computed.results.estimate,
        "backtest": computed.backtest,
    }
    files = {f"{name}.nc": file_bytes(result) for name, result in results.items() if result is not None}
    if "monitor" in registration_of(study.file).requests:  # a [monitor] may be added later, and needs no new fit
        files[FITTED_STUDY] = study.file.source.encode()
    return files


def _files(study: Study, source: str, computed: _Computed) -> tuple[dict[str, bytes], str]:
    """By name; and what the command prints, which is a monitor's headline, or the posterior's summary and finding."""
    results = computed.results
    options = study.report_options()
    noted = [warning for each in (computed.placebo, computed.rolling) if each is not None for warning in each.warnings]
    with noting_warnings(noted), palette(options.colors):
        findings = _findings(study, results, computed.backtest)
        exhibits = _exhibits(study, computed, findings)
        checks = check_exhibits(results.posterior, results.level)
        table = paper_table(results.posterior, study.table_options())

    if findings is None:
        opening = Exhibits(figures=exhibits.figures[:1], finding=exhibits.finding)
        exhibits = replace(exhibits, figures=exhibits.figures[1:])
        printed = "\n\n".join([results.posterior.summary(results.level), textwrap.fill(" ".join(opening.finding), 100)])
    else:
        opening = findings.exhibits
        checks = replace(checks, finding=[*findings.track_record, *checks.finding])
        printed = findings.summary(study.title)

    files = _saved(study, computed) | paper_table_files(table, options.exports)
    files |= table_files((exhibits + opening + checks).tables, options.exports)
    opening_figures, opening_section = section_of(opening, [] if findings is None else findings.notes)
    further_figures, further_section = section_of(exhibits)
    check_figures, check_section = section_of(checks)
    files |= opening_figures | further_figures | check_figures
    contents = Contents(opening_section, table, further_section, check_section)
    files[REPORT] = render(study, source, results, contents, noted)
    return files, printed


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
) -> tuple[Path, str]:
    """Fit, sample and write; returns the report's path and a summary."""
    model, source, folder = _prepared(study, data, out)
    started()
    files, printed = _files(study, source, _compute(study, model, overrides))
    write_run(folder, files)
    return folder / REPORT, printed


def run_placebo(study: Study, data: Mapping[str, object], out: Path, overrides: Mapping[str, object]) -> Summary:
    """The study's placebos alone."""
    model, _, folder = _prepared(study, data, out)
    placebo = study.placebo(model, overrides)
    exhibits = placebo_exhibits(placebo)
    figures, _ = figure_files(exhibits)
    files = table_files(exhibits.tables, exports=[]) | figures
    write_whole({folder / name: content for name, content in files.items()})
    return placebo.summary()
