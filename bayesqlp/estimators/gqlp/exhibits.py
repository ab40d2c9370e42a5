"""What a study of a `GQLP` writes."""

from bayesqlp.estimators.gqlp.results import GQLPEstimate, GQLPPosterior
from bayesqlp.results.exhibits import Exhibit, Exhibits, StudyResults, response_exhibits


def exhibits(results: StudyResults[GQLPEstimate, GQLPPosterior]) -> Exhibits:
    if results.estimate.stored.states:
        return response_exhibits(results)
    figure = results.posterior.plot_quantile_function(results.posterior.stored.horizons[-1], level=results.level)
    caption = "The structural quantile function at the last horizon."
    return response_exhibits(results, Exhibit("quantile_function", caption, figure))
