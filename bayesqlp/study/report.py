"""The self-contained HTML report."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import jinja2
import pandas as pd

from bayesqlp.results import chains
from bayesqlp.results.base import Result
from bayesqlp.results.exhibits import StudyResults
from bayesqlp.results.summary import formatted
from bayesqlp.study.definition import Study
from bayesqlp.tables.table import Table

# The columns that say what a row of a table is about.
_HEADINGS = {
    "response": "Response",
    "state": "State",
    "tau": "τ",
    "horizon": "Horizon",
    "term": "Regressor",
}


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes
    inches: float

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def _worst_diagnostics(posterior: Result) -> pd.DataFrame | None:
    """For each response and quantile, or each predictor; None if convergence was not checked."""
    if "r_hat" not in posterior.stored.arrays:
        return None
    checks = chains.diagnostics(posterior)
    groups = checks.groupby(["term"] if "predictor" in checks else ["response", "tau"], sort=False)
    worst = groups.agg({"r_hat": "max", "ess_bulk": "min", "ess_tail": "min"}).reset_index()
    return formatted(worst.astype({"ess_bulk": int, "ess_tail": int}))


@dataclass(frozen=True)
class Section:
    """Sentences, with the figures and the tables that bear them out."""

    sentences: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Contents:
    """What a report shows before its details, in that order."""

    opening: Section  # the finding, and the main figure first
    table: Table | None = None
    further: Section = field(default_factory=Section)
    checks: Section = field(default_factory=Section)


def _page(study: Study, source: str, posterior: Result, warnings: Sequence[str], **parts: object) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesqlp.study", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["formatted"] = formatted
    page = environment.get_template("report.html.jinja").render(
        title=study.title,
        description=study.file.texts.get("description", ""),
        source=source,
        warnings=list(dict.fromkeys([*posterior.warnings, *warnings])),
        diagnostics=_worst_diagnostics(posterior),
        headings=_HEADINGS,
        versions=posterior.stored.record.versions,
        study_text=study.file.source,
        **parts,
    )
    return page.encode()


def render(
    study: Study,
    source: str,
    results: StudyResults[Result, Result],
    contents: Contents,
    warnings: Sequence[str],
) -> bytes:
    sampled = results.posterior.stored.record
    fitted = results.estimate.stored.record
    shared = [line for line in sampled.description if line in fitted.description]
    estimates = formatted(results.comparison.table().drop(columns="shock", errors="ignore"))
    return _page(
        study,
        source,
        results.posterior,
        [*fitted.warnings, *warnings],
        contents=contents,
        shared=shared,
        methods={
            "Posterior": [line for line in sampled.description if line not in shared],
            "Frequentist estimate": [line for line in fitted.description if line not in shared],
        },
        legends=[each.captions.band(results.level, results.band) for each in (results.posterior, results.estimate)],
        full=estimates,
        keys=sum(column in _HEADINGS for column in estimates),
    )


def render_update(study: Study, source: str, posterior: Result, contents: Contents, warnings: Sequence[str]) -> bytes:
    """The monitor alone, with the specification of the fit behind it."""
    shared = posterior.stored.record.description
    return _page(study, source, posterior, warnings, contents=contents, shared=shared, methods={}, full=None)
