"""A simulated panel with common shocks, whose responses are known."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
import scipy

from bayesqlp import _options
from bayesqlp._frozen import CheckedThenFrozen
from bayesqlp._parallel import generator, resolve_seed
from bayesqlp._types import Array
from bayesqlp.errors import SpecificationError

_BURN_IN = 50
_X_ROOT = 0.8
_Y_ROOT = 0.5
_SCALE_SPREAD = 0.3  # the standard deviation of the units' log scales


@dataclass(unsafe_hash=True)
class Panel(CheckedThenFrozen):
    """Units whose ``y`` responds to a persistent ``x``, with every quantile alike.

    ``x(t) = 0.8 x(t-1) + u(t)`` has a variance of one, and ``y(t) = a + 0.5 y(t-1) + b x(t) + s e(t)``. Each unit has
    its own intercept a, slope b and scale s, and the errors are normal.

    Parameters
    ----------
    units
        How many.
    common
        The share of the variance of u, and of e, that all units have in common.
    slope, spread
        The mean and the standard deviation of the units' slopes.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> panel = bq.simulate.Panel(24, common=0.5)
    >>> list(panel.sample(80, seed=1))
    ['unit', 'date', 'y', 'x', 'slope']
    >>> (panel.slope * panel.response(2)).round(3).tolist()
    [-0.3, -0.39, -0.387]
    """

    units: int
    _: KW_ONLY
    common: float = 0.5
    slope: float = -0.3
    spread: float = 0.0

    def _checked(self) -> dict[str, object]:
        if _options.number("common", self.common, 0) >= 1:
            raise SpecificationError(f"common is a share below one, not {self.common!r}.")
        return {
            "units": _options.integer("units", self.units, 1),
            "slope": _options.number("slope", self.slope),
            "spread": _options.number("spread", self.spread, 0),
        }

    def _errors(self, rng: np.random.Generator, periods: int) -> Array:
        """(unit, period)."""
        own = rng.standard_normal((self.units, periods))
        return np.sqrt(self.common) * rng.standard_normal(periods) + np.sqrt(1 - self.common) * own

    def sample(self, periods: int, *, seed: int | None = None) -> pd.DataFrame:
        """A long table of quarters from 1980, with newly drawn units. The column ``slope`` holds each one's b."""
        periods = _options.integer("periods", periods, 1)
        rng = generator(resolve_seed(seed), "panel")
        intercepts, slopes, log_scales = rng.standard_normal((3, self.units, 1))
        slopes = self.slope + self.spread * slopes
        x = scipy.signal.lfilter([np.sqrt(1 - _X_ROOT**2)], [1, -_X_ROOT], self._errors(rng, _BURN_IN + periods))
        noise = np.exp(_SCALE_SPREAD * log_scales) * self._errors(rng, _BURN_IN + periods)
        y = scipy.signal.lfilter([1], [1, -_Y_ROOT], intercepts + slopes * x + noise)
        quarters = pd.period_range("1980Q1", periods=periods, freq="Q")
        keys = pd.MultiIndex.from_product([range(1, self.units + 1), quarters], names=["unit", "date"])
        columns = {"y": y[:, _BURN_IN:].ravel(), "x": x[:, _BURN_IN:].ravel(), "slope": np.repeat(slopes, periods)}
        return pd.DataFrame(columns, keys).reset_index()

    def response(self, horizon: int) -> Array:
        """Of ``y`` to a shock of one to ``x``, from impact to ``horizon``, in a unit whose slope is one."""
        return scipy.signal.lfilter([1], [1, -_Y_ROOT], _X_ROOT ** np.arange(_options.integer("horizon", horizon) + 1))
