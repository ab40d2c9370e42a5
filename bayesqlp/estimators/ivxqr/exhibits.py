"""What a study of an `IVXQR` writes."""

from bayesqlp.estimators.ivxqr.results import IVXQREstimate, IVXQRPosterior
from bayesqlp.results.exhibits import Exhibit, Exhibits, StudyResults


def exhibits(results: StudyResults[IVXQREstimate, IVXQRPosterior]) -> Exhibits:
    estimate = results.estimate
    tables = {"slopes": results.comparison.irf(), "tests": estimate.test(), "persistence": estimate.persistence()}
    slopes = "Slopes across quantiles, with credible and confidence intervals."
    tests = "Tests that a predictor's slope is zero, not corrected for their number."
    figures = [
        Exhibit("slopes", slopes, results.comparison.plot()),
        Exhibit("p_values", tests, estimate.plot_p_values()),
    ]
    return Exhibits(tables, figures)
