"""The one place that lists the estimators. Studies, saved files and comparisons all find them here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from bayesqlp.estimators.common.estimator import Estimator
from bayesqlp.estimators.common.requests import RESPONSE_REQUESTS
from bayesqlp.estimators.gqlp import exhibits as gqlp
from bayesqlp.estimators.gqlp.model import GQLP
from bayesqlp.estimators.gqlp.results import GQLPEstimate, GQLPPosterior
from bayesqlp.estimators.ivxqr import exhibits as ivxqr
from bayesqlp.estimators.ivxqr.model import IVXQR
from bayesqlp.estimators.ivxqr.results import IVXQRComparison, IVXQREstimate, IVXQRPosterior
from bayesqlp.estimators.panel import exhibits as panel
from bayesqlp.estimators.panel.model import PanelQLP
from bayesqlp.estimators.panel.results import PanelQLPEstimate, PanelQLPPosterior
from bayesqlp.estimators.qlp import exhibits as qlp
from bayesqlp.estimators.qlp.model import QLP
from bayesqlp.estimators.qlp.results import QLPEstimate, QLPPosterior
from bayesqlp.estimators.qlpi import exhibits as qlpi
from bayesqlp.estimators.qlpi.model import QLPI
from bayesqlp.estimators.qlpi.results import QLPIEstimate, QLPIPosterior
from bayesqlp.estimators.sqvar import exhibits as sqvar
from bayesqlp.estimators.sqvar.model import SQVAR
from bayesqlp.estimators.sqvar.requests import REQUESTS as SQVAR_REQUESTS
from bayesqlp.estimators.sqvar.results import SQVARComparison, SQVAREstimate, SQVARPosterior
from bayesqlp.estimators.svar import exhibits as svar
from bayesqlp.estimators.svar.model import QuantileSVAR
from bayesqlp.estimators.svar.results import QuantileSVAREstimate, QuantileSVARPosterior
from bayesqlp.results.backtest import Backtest
from bayesqlp.results.base import Result
from bayesqlp.results.comparison import Comparison
from bayesqlp.results.estimate import Estimate
from bayesqlp.results.exhibits import (
    Exhibits,
    StudyResults,
    response_exhibits,
    rolling_response_exhibits,
    rolling_slope_exhibits,
)
from bayesqlp.results.panel_backtest import PanelBacktest
from bayesqlp.results.posterior import Posterior
from bayesqlp.results.rolling import Rolling


@dataclass(frozen=True)
class Registration:
    model: type[Estimator]  # its name is the one that studies use
    results: Sequence[type[Result]] = (Estimate, Posterior)
    exhibits: Callable[[StudyResults], Exhibits] = response_exhibits  # what a study writes
    # The optional tables that a study may have, each with a function of the model and the table that checks it.
    requests: Mapping[str, Callable[..., None]] = field(default_factory=dict)
    comparison: type[Comparison] = Comparison
    rolling_exhibits: Callable[[Rolling, StudyResults], Exhibits] = rolling_response_exhibits


REGISTRY = [
    Registration(QLP, (QLPEstimate, QLPPosterior), qlp.exhibits, {**qlp.REQUESTS, **RESPONSE_REQUESTS}),
    Registration(QLPI, (QLPIEstimate, QLPIPosterior), qlpi.exhibits, RESPONSE_REQUESTS),
    Registration(GQLP, (GQLPEstimate, GQLPPosterior), gqlp.exhibits, RESPONSE_REQUESTS),
    Registration(QuantileSVAR, (QuantileSVAREstimate, QuantileSVARPosterior), svar.exhibits, RESPONSE_REQUESTS),
    Registration(
        IVXQR,
        (IVXQREstimate, IVXQRPosterior),
        ivxqr.exhibits,
        comparison=IVXQRComparison,
        rolling_exhibits=rolling_slope_exhibits,
    ),
    Registration(
        SQVAR, (SQVAREstimate, SQVARPosterior), sqvar.exhibits, SQVAR_REQUESTS, SQVARComparison, sqvar.rolling_exhibits
    ),
    Registration(
        PanelQLP, (PanelQLPEstimate, PanelQLPPosterior), panel.exhibits, {**panel.REQUESTS, **RESPONSE_REQUESTS}
    ),
]


def registrations() -> dict[str, Registration]:
    """By the estimator's name."""
    return {registration.model.__name__: registration for registration in REGISTRY}


def result_classes() -> dict[str, type[Result]]:
    """By the kind that their files name."""
    classes: dict[str, type[Result]] = {each.saved_as: each for each in (Backtest, PanelBacktest)}
    for registration in REGISTRY:
        for result in registration.results:
            owner = classes.setdefault(result.saved_as, result)
            if owner is not result:
                raise TypeError(f"{result.__name__} needs a saved_as of its own: {owner.__name__} has the same.")
    return classes
