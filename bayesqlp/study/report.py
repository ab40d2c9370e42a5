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


def render(
    study: Study,
    source: str,
    results: StudyResults[Result, Result],
    pictures: Sequence[Picture],
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str],
) -> bytes:
    sampled = results.posterior.stored.record
    fitted = results.estimate.stored.record
    shared = [line for line in sampled.description if line in fitted.description]
    estimates = formatted(results.comparison.table().drop(columns="shock", errors="ignore"))
    main_rows = results.comparison.summary().tables["Estimates"].index
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesqlp.study", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("report.html.jinja").render(
        title=study.title,
        description=study.file.texts.get("description", ""),
        source=source,
        warnings=list(dict.fromkeys([*sampled.warnings, *fitted.warnings, *warnings])),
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
        tables={caption: formatted(table) for caption, table in tables.items()},
        diagnostics=_worst_diagnostics(results.posterior),
        headings=_HEADINGS,
        versions=sampled.versions,
        study_text=study.file.source,
    )
    return page.encode()
