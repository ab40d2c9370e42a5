"""What a study of an `IVXQR` writes."""

from bayesqlp._words import between, counted, enumerated, number, percent
from bayesqlp.estimators.ivxqr.results import IVXQREstimate, IVXQRPosterior
from bayesqlp.results.exhibits import Exhibit, Exhibits, StudyResults
from bayesqlp.results.findings import excludes_zero, under_priors
from bayesqlp.results.predictions import interval_name


def _finding(posterior: IVXQRPosterior, level: float) -> list[str]:
    """A slope counts if its interval excludes zero, and its p-value stays small under Holm's correction."""
    record = posterior.stored.record
    response = record.label(record.text("response"))
    slopes = posterior.coefficients(level)
    chances = posterior.p_values(correction="holm").to_numpy().ravel()
    clear = slopes[(chances < 1 - level) & excludes_zero(slopes)]
    tests = counted(len(slopes), "test")
    if clear.empty:
        strongest = slopes.loc[(slopes["estimate"] / slopes["std_error"]).abs().idxmax()]
        opening = f"allowing for the {tests}, no predictor clearly moves a quantile of {response}."
    else:
        strongest = clear.loc[(clear["estimate"] / clear["std_error"]).abs().idxmax()]
        by_predictor = [
            f"{record.label(str(name))} at {enumerated(list(map(percent, rows['tau'])))}"
            for name, rows in clear.groupby("term", sort=False)
        ]
        opening = f"allowing for the {tests}, quantiles of {response} are predicted by {'; '.join(by_predictor)}."
    return [
        under_priors(record, opening),
        f"The strongest evidence is that one unit more of {record.label(strongest['term'])} goes with a change of "
        f"{number(strongest['estimate'], '+')} in the {percent(strongest['tau'])} quantile "
        f"({interval_name(record, level)} {between(strongest['lower'], strongest['upper'])}).",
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
