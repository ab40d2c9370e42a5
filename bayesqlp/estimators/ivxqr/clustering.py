"""What clustered tail hits add to the variance of an instrument's summed score.

Volatility clusters, so hits do, and a persistent instrument then meets whole runs of them. The instrument is a sum of
the predictor's past innovations. Summing by innovation instead of by row (Hodrick 1992) makes the terms uncorrelated
again: each is an innovation times the later scores that it reaches, whatever their dependence.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import fft
from scipy.special import ndtri, stdtrit

from bayesqlp._arrays import spread_over_time, unexplained
from bayesqlp._types import Array
from bayesqlp.estimators.ivxqr.instrument import ivx_filter
from bayesqlp.estimators.ivxqr.problem import PredictiveSample
from bayesqlp.inference.longrun import rescaled

_TEST_QUANTILE = 0.975  # at which Student's allowance for an estimated variance is exact
_FEWEST_DEGREES = 3.0


def _later_sums(weights: Array, series: Array) -> Array:
    """At each date j, the sum over later dates t of ``weights[t - j] * series[t]``; other axes broadcast."""
    dates = len(series)
    size = fft.next_fast_len(2 * dates, real=True)
    product = fft.rfft(weights, size, axis=0).conj() * fft.rfft(series, size, axis=0)
    return fft.irfft(product, size, axis=0)[:dates]


@dataclass(frozen=True)
class _Instruments:
    """The instruments as sums of shocks. All three are (date from the first row, predictor)."""

    shocks: Array  # the predictors' first distance from their mean, and then their innovations
    after_innovation: Array  # the instrument, so many dates after a unit innovation
    after_start: Array  # the same for the first distance, which the filter sees only as it decays

    def reached(self, series: Array) -> Array:
        """(date, predictor, column): each shock's term in the sum of instrument times ``series`` (date, column)."""
        sums = _later_sums(self.after_innovation[:, :, None], series[:, None, :])
        sums[0] = self.after_start.T @ series
        return self.shocks[:, :, None] * sums

    def white_covariance(self, observed: Array) -> Array:
        """The expected cross-product of those terms, for white noise on the ``observed`` dates."""
        products = self.after_innovation[:, :, None] * self.after_innovation[:, None, :]
        sums = _later_sums(products, observed[:, None, None])
        sums[0] = (self.after_start.T * observed) @ self.after_start
        return np.einsum("ja,jb,jab->ab", self.shocks, self.shocks, sums)


def _instruments(sample: PredictiveSample, delta: float) -> _Instruments:
    times = sample.rows - sample.rows[0]
    innovations = spread_over_time(sample.innovations, times)
    shocks = np.vstack([sample.x[0] - sample.x.mean(axis=0), innovations[:-1]])
    impulse = np.eye(len(shocks), 1)[:, 0]
    changes = np.column_stack(
        [scipy.signal.lfilter([1, -1], [1, -root], impulse) for root in np.clip(sample.roots, -1, 1)]
    )
    after_innovation = ivx_filter(changes, delta, len(times))
    after_start = ivx_filter(changes - impulse[:, None], delta, len(times))
    return _Instruments(shocks, after_innovation, after_start)


@dataclass(frozen=True)
class Clustering:
    """Of one quantile's scores, scaled to unit variance."""

    terms: Array  # (date, instrument)
    white: Array  # (instrument, instrument): their expected cross-product if the scores were independent
    absorbed: Array  # the same shape: the part of that which fitting the predictors removes from the scores

    def excess(self, weights: Array) -> Array:
        """A root (date, column) of what it adds to the summed scores of ``instruments @ weights``, per unit variance.

        It is never negative, and allows for its own error by Satterthwaite's (1946) degrees of freedom.
        """
        terms = self.terms @ weights
        white = np.sum(weights * (self.white @ weights), axis=0)
        absorbed = np.sum(weights * (self.absorbed @ weights), axis=0)
        left = white - absorbed
        # A deterministic predictor, such as a trend, has no innovations that could measure anything.
        measurable = left > 1e-9 * white
        ratio = np.maximum(np.sum(terms**2, axis=0) / np.where(measurable, left, np.inf), 1.0)
        # One fitted direction absorbs about one of the variance's degrees of freedom.
        noise = absorbed / np.where(measurable, white, np.inf) * (1 - 1 / ratio) ** 2
        degrees = np.maximum(1 / np.maximum(noise, 1e-9), _FEWEST_DEGREES)
        allowance = (stdtrit(degrees, _TEST_QUANTILE) / ndtri(_TEST_QUANTILE)) ** 2
        return rescaled(terms, np.sqrt(np.maximum(ratio * allowance - 1, 0.0)))


def clustering(sample: PredictiveSample, delta: float, signs: Array) -> Clustering:
    """From the ``signs`` (row) of an ordinary quantile regression, which hold whatever the slopes are."""
    times = sample.rows - sample.rows[0]
    rows = len(times)
    fitted = np.linalg.qr(np.column_stack([np.ones(rows), sample.x]))[0]
    scores = unexplained(signs, fitted)
    scores *= np.sqrt((rows - fitted.shape[1]) / (scores @ scores))
    instruments = _instruments(sample, delta)
    reached = instruments.reached(spread_over_time(np.column_stack([scores, fitted]), times))
    of_constant, of_slopes = (np.einsum("jac,jbc->ab", part, part) for part in (reached[..., 1:2], reached[..., 2:]))
    white = instruments.white_covariance(spread_over_time(np.ones(rows), times)) - of_constant
    return Clustering(reached[..., 0], white, of_slopes)
