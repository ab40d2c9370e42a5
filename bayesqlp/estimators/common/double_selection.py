"""The few of many controls that predict the shock or an outcome (Belloni, Chernozhukov and Hansen 2014).

They are added one at a time by least squares, for as long as the best one passes a test that allows for their number.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from bayesqlp._arrays import unexplained
from bayesqlp._types import Array
from bayesqlp.data.projection import Projection, Term, impact_terms
from bayesqlp.inference.longrun import long_run_variance
from bayesqlp.solvers.effects import Absorber, Groups

_FALSE_ALARMS = 0.05  # the chance that a step adds one of many useless controls
_ROWS_PER_CONTROL = 8  # at least
_SPANNED = 1e-10  # the share of a control's variance that those chosen leave, below which it adds nothing


def _forward(target: Array, x: Array, chosen: list[int], groups: Groups, bandwidth: int, most: int) -> list[int]:
    """``chosen`` and further columns of ``x`` (row, column), which like the ``target`` is net of the intercepts."""
    critical = -ndtri(_FALSE_ALARMS / (2 * x.shape[1]))
    left = unexplained(x, x[:, chosen])
    target = unexplained(target, x[:, chosen])
    least = _SPANNED * np.sum(x**2, axis=0)
    chosen = list(chosen)
    while len(chosen) < most:
        squares = np.sum(left**2, axis=0)
        gains = np.where(squares > least, (target @ left) ** 2 / np.maximum(squares, 1e-300), 0.0)
        best = int(gains.argmax())
        if gains[best] == 0:
            break
        direction = left[:, best] / np.sqrt(squares[best])
        residuals = target - direction * (direction @ target)
        # The best of many often has a robust variance that is too small by chance, so the classical one is a floor.
        robust = float(long_run_variance(groups.by_date(direction * residuals), bandwidth))
        if gains[best] <= critical**2 * max(robust, residuals @ residuals / (len(residuals) - len(chosen) - 2)):
            break
        chosen.append(best)
        target = residuals
        left = left - np.outer(direction, direction @ left)
    return chosen


def selected_controls(projections: Sequence[Projection], groups: Groups) -> frozenset[Term]:
    """Those that an outcome is made of always are."""
    first = projections[0]
    shock = len(first.terms) - 1
    made_of = {term for each in projections for term in impact_terms(each.response, each.outcome)}
    chosen = [place for place, term in enumerate(first.terms[:-1]) if term in made_of]
    most = min(int(each.used.sum(axis=1).min()) for each in projections) // _ROWS_PER_CONTROL

    x = Absorber(groups, np.ones(len(first.x))).within(first.x[:, 1:])
    # The shock's own controls come first, but leave room for the outcomes'.
    chosen = [shock, *_forward(x[:, shock], x[:, :shock], chosen, groups, 0, max(most // 2, len(chosen) + 1))]
    for projection in projections:
        for horizon, y, used in zip(projection.horizons.tolist(), projection.y, projection.used, strict=True):
            own = groups.at(used)
            within = Absorber(own, np.ones(used.sum())).within(np.column_stack([first.x[used, 1:], y[used]]))
            chosen = _forward(within[:, -1], within[:, :-1], chosen, own, horizon, most)
    return frozenset(first.terms[place] for place in chosen[1:])
