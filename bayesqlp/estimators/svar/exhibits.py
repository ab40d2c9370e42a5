"""What a study of a `QuantileSVAR` writes."""

from bayesqlp.estimators.svar.results import QuantileSVAREstimate, QuantileSVARPosterior, is_cumulative
from bayesqlp.results.comparison import Comparison, by_name
from bayesqlp.results.exhibits import Exhibit, Exhibits, StudyResults, response_exhibits


def exhibits(results: StudyResults[QuantileSVAREstimate, QuantileSVARPosterior]) -> Exhibits:
    less_mean = [results.posterior.select("qirf2", minus_mean=True), results.estimate.select("qirf2", minus_mean=True)]
    comparison = Comparison(by_name(less_mean, {}), results.level, results.band, named=[])
    own = [Exhibit("minus_mean", "QIRF2 less the mean response.", comparison.plot())]
    if not is_cumulative(results.posterior.stored):
        own.append(Exhibit("fan", "The quantiles after a shock of either sign.", results.posterior.plot_fan()))
    return response_exhibits(results, *own)
