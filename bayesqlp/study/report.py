"""The self-contained HTML report."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jinja2
import pandas as pd

from bayesqlp.results import chains
from bayesqlp.results.base import Result
from bayesqlp.results.exhibits import StudyResults
from bayesqlp.results.summary import formatted
from bayesqlp.study.definition import Study

# The columns that say what a row of a table is about.
_HEADINGS = {
    "response": "Response",
    "state": "State",
    "tau": "τ",
    "horizon": "Horizon",
    "term": "Regressor",
    "predictor": "Predictor",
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
    if "coefficient" in checks:
        checks["response"] = checks["coefficient"].str.rpartition(" ~ ")[0]
    groups = checks.groupby(["response", "tau"] if "response" in checks else ["predictor"], sort=False)
    worst = groups.agg({"r_hat": "max", "ess_bulk": "min", "ess_tail": "min"}).reset_index()
    return formatted(worst.astype({"ess_bulk": int, "ess_tail": int}))


@dataclass(frozen=True)
class Opening:
    """The monitor's part of a report."""

    headline: Sequence[str]
    notes: Sequence[str]
    pictures: Sequence[Picture]
    tables: Mapping[str, pd.DataFrame]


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
    pictures: Sequence[Picture],
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str],
    opening: Opening | None,
) -> bytes:
    sampled = results.posterior.stored.record
    fitted = results.estimate.stored.record
    shared = [line for line in sampled.description if line in fitted.description]
    estimates = formatted(results.comparison.table().drop(columns="shock", errors="ignore"))
    main_rows = results.comparison.summary().tables["Estimates"].index
    return _page(
        study,
        source,
        results.posterior,
        [*fitted.warnings, *warnings],
        opening=opening,
        shared=shared,
        methods={
            "Posterior": [line for line in sampled.description if line not in shared],
            "Frequentist estimate": [line for line in fitted.description if line not in shared],
        },
        pictures=pictures,
        legends=[each.captions.band(results.level, results.band) for each in (results.posterior, results.estimate)],
        short=estimates.loc[main_rows],
        full=estimates,
        keys=sum(column in _HEADINGS for column in estimates),
        tables=tables,
    )


def render_update(study: Study, source: str, posterior: Result, opening: Opening, warnings: Sequence[str]) -> bytes:
    """The monitor alone, with the specification of the fit behind it."""
    shared = posterior.stored.record.description
    parts = {"opening": opening, "shared": shared, "methods": {}, "pictures": [], "full": None, "tables": {}}
    return _page(study, source, posterior, warnings, **parts)
