"""Recalibrating a result's forecasts by the errors of its model's backtest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._arrays import placed
from bayesqlp._types import Array
from bayesqlp.data.dates import label
from bayesqlp.data.panel import by_unit, dates_of, units_of
from bayesqlp.data.series import is_another_series
from bayesqlp.errors import DataError, SpecificationError, warn
from bayesqlp.inference import conformal
from bayesqlp.results.backtest import Backtest, recalibration_rate, uncorrected_forecasts
from bayesqlp.results.stored import Stored


@dataclass(frozen=True)
class Recalibration:
    backtest: Stored

    def past_forecasts(self, dates: pd.Index, units: pd.Index, horizons: Sequence[int]) -> Array:
        """(date, unit, response, horizon, tau): the backtest's, and NaN where it has none."""
        lacking = sorted(set(horizons) - set(self.backtest.horizons))
        if lacking:
            raise SpecificationError(
                f"The backtest has no errors at horizon {lacking[0]}. Ask for horizons from 1 to "
                f"{self.backtest.horizons[-1]}, or backtest further."
            )
        own = uncorrected_forecasts(self.backtest)[..., [self.backtest.horizons.index(h) for h in horizons], :]
        return self._on(own, dates, units)

    def _on(self, values: Array, dates: pd.Index, units: pd.Index) -> Array:
        """The backtest's ``values`` (date, unit, ...) on another calendar, and for other units."""
        on_dates = placed(values, dates_of(self.backtest.data).get_indexer(dates), axis=0)
        return placed(on_dates, units_of(self.backtest.data).get_indexer(units), axis=1)

    def check_series(self, name: str, values: Array, dates: pd.Index, units: pd.Index) -> None:
        """That a response's ``values`` (date, unit) are the backtest's, but for revisions."""
        if is_another_series(self._on(by_unit(self.backtest.data[name]).T, dates, units), values).any():
            raise DataError(f"The backtest's {name!r} is another series than this forecast's. Check their units.")

    def corrections(
        self, forecasts: Array, outcomes: Array, horizons: Sequence[int], dates: pd.Index, last_origin: int
    ) -> tuple[Array, list[str]]:
        """As `conformal.corrections` gives them, and notes on those at the ``last_origin``."""
        taus = self.backtest.values("tau")
        is_known = np.arange(len(dates)) + horizons[-1] <= last_origin
        is_scored = np.isfinite(forecasts[:, :, 0, -1, 0] + outcomes[:, :, 0, -1]) & is_known[:, None]
        scored = dates[is_scored.any(axis=1)]
        too_early = [tau for tau in taus if not conformal.can_correct(is_scored.sum(), len(scored), tau)]
        since = f" since {label(scored[0])}" if len(scored) else ""
        notes = [
            f"Recalibrated by the out-of-sample errors of {len(scored)} origins{since}. Intervals move with the "
            "quantiles, and leave out the noise of that correction."
        ]
        if too_early:
            notes.append(
                f"By {label(dates[last_origin])}, only {is_scored.sum()} past forecasts had an outcome at horizon "
                f"{horizons[-1]}, too few to recalibrate tau = {too_early[0]:g} there. Start the backtest earlier."
            )
            warn(notes[-1])
        return conformal.corrections(forecasts, outcomes, taus, horizons, recalibration_rate(self.backtest)), notes


def _differences(stored: Stored, backtest: Stored) -> Iterator[str]:
    own, other = stored.record.specification, backtest.record.specification
    yield from (name for name in own if own[name] != other.get(name))
    method = "posterior" if stored.record.is_sampled else "frequentist"
    if backtest.record.options["method"] != method:
        yield f"its method, which should be {method!r}"


def recalibration_for(stored: Stored, backtest: object) -> Recalibration | None:
    """From the argument of ``forecast()``."""
    if backtest is None or backtest is False:
        return None
    if not isinstance(backtest, Backtest):
        raise SpecificationError("recalibrate takes the model's backtest(), whose errors it learns from.")
    past = backtest.stored

    def subject(each: Stored) -> tuple[object, ...]:
        outcomes = [each.record.outcome(name) for name in each.responses]
        return each.responses, outcomes, each.taus, each.record.period, "unit" in each.arrays.dims

    if subject(stored) != subject(past):
        raise SpecificationError(
            "The backtest forecasts something else: its responses, outcomes and quantiles must be the model's."
        )
    differences = list(_differences(stored, past))
    if differences:
        warn(
            f"The backtest differs from this result in {_options.abridged(differences, 6)}, so its errors are another "
            "model's."
        )
    return Recalibration(past)
