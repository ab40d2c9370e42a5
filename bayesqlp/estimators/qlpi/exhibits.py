"""What a study of a `QLPI` writes."""

from bayesqlp.estimators.qlpi.results import QLPIEstimate, QLPIPosterior
from bayesqlp.results.exhibits import Exhibit, Exhibits, StudyResults, response_exhibits


def exhibits(results: StudyResults[QLPIEstimate, QLPIPosterior]) -> Exhibits:
    if results.estimate.stored.states:
        return response_exhibits(results)
    caption = "The Wald statistic. Blue responses are accepted, however weak the instrument."
    return response_exhibits(results, Exhibit("wald", caption, results.estimate.plot_wald(level=results.level)))
