"""A data-generating process: one function that advances many paths by one period."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from bayesqlp import _options
from bayesqlp._frozen import CheckedThenFrozen
from bayesqlp._parallel import generator, resolve_seed
from bayesqlp._types import Array
from bayesqlp.errors import SpecificationError

Errors = Callable[[np.random.Generator, tuple[int, ...]], Array]


def normal_errors(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return rng.standard_normal(shape)


@dataclass(unsafe_hash=True)
class Process(CheckedThenFrozen):
    """A simulator of a time series.

    Parameters
    ----------
    step
        ``step(past, errors)`` returns the next values, (path, state). ``past`` is (path, lag, state), the most recent
        lag first, and ``errors`` is (path, variable): one independent structural error for each variable.
    variables
        Names of the observed states, in recursive order.
    lags
        How many past periods ``step`` reads.
    hidden
        How many unobserved states, such as volatilities, follow the observed ones. All states start at zero.
    errors
        ``errors(rng, shape)`` draws independent errors; standard normal by default.
    burn_in
        Periods discarded before the sample starts.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> ar1 = bq.simulate.Process(lambda past, errors: 0.8 * past[:, 0] + errors, ["y"])
    >>> ar1.sample(100, seed=1).shape
    (100, 1)
    """

    step: Callable[[Array, Array], Array]
    variables: Sequence[str]
    _: KW_ONLY
    lags: int = 1
    hidden: int = 0
    errors: Errors = normal_errors
    burn_in: int = 200

    def _checked(self) -> dict[str, object]:
        return {
            "variables": _options.names("variables", self.variables),
            "lags": _options.integer("lags", self.lags, 1),
            "hidden": _options.integer("hidden", self.hidden),
            "burn_in": _options.integer("burn_in", self.burn_in),
        }

    def sample(self, periods: int, *, seed: int | None = None) -> pd.DataFrame:
        """One sample path, with a column for each variable."""
        periods = _options.integer("periods", periods, 1)
        rng = generator(resolve_seed(seed), "sample")
        errors = draw_errors(self, rng, self.burn_in + periods, paths=1)
        values, _ = advance(self, _zero_past(self, paths=1), errors)
        return pd.DataFrame(values[self.burn_in :, 0], columns=list(self.variables))


def variable_index(process: Process, variable: str) -> int:
    _options.choice("variable", variable, process.variables)
    return process.variables.index(variable)


def draw_errors(process: Process, rng: np.random.Generator, periods: int, paths: int) -> Array:
    """Structural errors (period, path, variable)."""
    return process.errors(rng, (periods, paths, len(process.variables)))


def advance(process: Process, past: Array, errors: Array) -> tuple[Array, Array]:
    """Observed values (period, path, variable) under ``errors``, and the past that they leave behind.

    ``errors`` has the shape of the values. The past is (path, lag, state), the most recent lag first.
    """
    paths, _, states = past.shape
    expected_shape = (paths, states)
    observed = len(process.variables)
    values = np.empty(errors.shape)
    for period, current_errors in enumerate(errors):
        state = np.asarray(process.step(past, current_errors))
        if state.shape != expected_shape:
            raise SpecificationError(f"step must return an array (path, state) = {expected_shape}, not {state.shape}.")
        newest = state[:, None]
        past = newest if process.lags == 1 else np.concatenate([newest, past[:, :-1]], axis=1)
        values[period] = state[:, :observed]
    if not np.isfinite(values).all():
        raise SpecificationError("The simulated process is not finite: it explodes, or step returns NaN.")
    return values, past


def stationary_histories(process: Process, rng: np.random.Generator, paths: int) -> Array:
    """Draws of the past (path, lag, state) from the stationary distribution."""
    past = _zero_past(process, paths)
    for _period in range(process.burn_in):
        errors = draw_errors(process, rng, periods=1, paths=paths)
        _, past = advance(process, past, errors)
    return past


def _zero_past(process: Process, paths: int) -> Array:
    states = len(process.variables) + process.hidden
    return np.zeros((paths, process.lags, states))
