"""What a study of an `IVXQR` writes."""

from bayesqlp._words import counted, enumerated, number, percent
from bayesqlp.estimators.ivxqr.results import IVXQREstimate, IVXQRPosterior
from bayesqlp.results.exhibits import Exhibit, Exhibits, StudyResults
from bayesqlp.results.findings import interval_words, under_priors
from bayesqlp.tables.layout import excludes_zero


def _finding(posterior: IVXQRPosterior, level: float) -> list[str]:
    """A slope counts if its interval excludes zero, and its p-value stays small under Holm's correction."""
    record = posterior.stored.record
    response = record.label(record.text("response"))
    slopes = posterior.coefficients(level)
    chances = posterior.p_values(correction="holm").to_numpy().ravel()
    clear = slopes[(chances < 1 - level) & excludes_zero(slopes)]
    tests = counted(len(slopes), "test")
    if clear.empty:
        opening = f"allowing for the {tests}, no predictor clearly moves a quantile of {response}."
    else:
        by_predictor = [
            f"{record.label(str(name))} at {enumerated(list(map(percent, rows['tau'])))}"
            for name, rows in clear.groupby("term", sort=False)
        ]
        opening = f"allowing for the {tests}, quantiles of {response} are predicted by {'; '.join(by_predictor)}."
    candidates = slopes if clear.empty else clear
    t_ratios = candidates["estimate"] / candidates["std_error"]
    strongest = candidates.loc[t_ratios.abs().idxmax()]
    return [
        under_priors(record, opening),
        f"The strongest evidence is that one unit more of {record.label(strongest['term'])} goes with a change of "
        f"{number(strongest['estimate'], '+')} in the {percent(strongest['tau'])} quantile "
        f"({interval_words(record, level, strongest)}).",
    ]


def exhibits(results: StudyResults[IVXQREstimate, IVXQRPosterior]) -> Exhibits:
    estimate = results.estimate
    tables = {"slopes": results.comparison.irf(), "tests": estimate.test(), "persistence": estimate.persistence()}
    slopes = "Slopes across quantiles, with credible and confidence intervals."
    tests = "Tests that a predictor's slope is zero, not corrected for their number."
    figures = [
        Exhibit("slopes", slopes, results.comparison.plot(level=results.levels)),
        Exhibit("p_values", tests, estimate.plot_p_values()),
    ]
    return Exhibits(tables, figures, finding=_finding(results.posterior, results.level))
