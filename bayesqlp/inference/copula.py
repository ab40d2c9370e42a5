"""Gaussian and Student copulas: their fit, and ranks drawn from them, freely or given one series' rank."""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from bayesqlp._types import Array
from bayesqlp.errors import DataError
from bayesqlp.inference.longrun import correlations, symmetric_root

COPULAS = ("gaussian", "equicorrelated", "student")
INDEPENDENT = "independent"  # the family of a recursive model, which users do not choose


def _equicorrelation(correlation: Array) -> Array:
    """The matrix with one common correlation, whose likelihood is highest at the mean of the sample's."""
    size = len(correlation)
    common = (correlation.sum() - size) / (size * (size - 1))
    return common + (1 - common) * np.eye(size)


def _student_profile(uniform: Array, degrees: float) -> tuple[float, Array]:
    """Minus the log likelihood at the correlation that solves the Student scatter's equations, and that correlation."""
    scores = special.stdtrit(degrees, uniform)  # (row, series)
    correlation = correlations(scores.T @ scores)
    for _ in range(30):
        distances = np.sum(scores @ np.linalg.inv(correlation) * scores, axis=1)
        correlation = correlations((scores.T / (degrees + distances)) @ scores)
    joint = scipy.stats.multivariate_t(np.zeros(len(correlation)), correlation, degrees).logpdf(scores)
    margins = scipy.stats.t.logpdf(scores, degrees)
    return float(margins.sum() - joint.sum()), correlation


def _fit_student(uniform: Array) -> tuple[Array, float]:
    """The correlation and the degrees of freedom, between 2 and 200, that maximise the profile likelihood."""

    def loss(log_degrees: float) -> float:
        return _student_profile(uniform, np.exp(log_degrees))[0]

    best = scipy.optimize.minimize_scalar(loss, bounds=np.log([2, 200]), options={"xatol": 1e-3})
    degrees = float(np.exp(best.x))
    _, correlation = _student_profile(uniform, degrees)
    return correlation, degrees


@dataclass(frozen=True)
class Copula:
    family: str
    correlation: Array  # (series, series)
    degrees: float  # infinite for the Gaussian families
    rows: int  # to which it was fitted

    @classmethod
    def fit(cls, family: str, ranks: Array) -> "Copula":
        """Pseudo maximum likelihood, on the order of ``ranks`` (row, series), which may run beyond 0 and 1."""
        rows, size = ranks.shape
        if size == 1 or family == INDEPENDENT:
            return cls(family, np.eye(size), np.inf, rows)
        fewest_rows = 10 if family == "equicorrelated" else 2 * size
        if rows < fewest_rows:
            raise DataError(f"{rows} complete rows are too few for the copula of {size} series. Try 'equicorrelated'.")
        uniform = scipy.stats.rankdata(ranks, axis=0) / (rows + 1)
        if family == "student":
            correlation, degrees = _fit_student(uniform)
            return cls(family, correlation, degrees, rows)
        scores = special.ndtri(uniform)
        correlation = correlations(scores.T @ scores)
        if family != "gaussian":
            correlation = _equicorrelation(correlation)
        return cls(family, correlation, np.inf, rows)

    def perturbed(self, rng: np.random.Generator) -> "Copula":
        """With a correlation from its estimate's sampling distribution; the degrees of freedom stay."""
        size = len(self.correlation)
        if size == 1 or self.family == INDEPENDENT:
            return self
        efficiency = 1 - 2 / (self.degrees + size + 2)  # of a Student sample, against a Gaussian one
        effective_rows = max(self.rows * efficiency, size)
        drawn = correlations(scipy.stats.wishart.rvs(effective_rows, self.correlation, random_state=rng))
        if self.family == "equicorrelated":
            drawn = _equicorrelation(drawn)
        return replace(self, correlation=drawn)

    def ranks(self, uniform: Array, given: tuple[int, float] | None = None) -> Array:
        """Ranks (..., series) from independent ``uniform`` numbers (..., series + 1), or ``given`` (series, rank)."""
        normal = special.ndtri(uniform[..., :-1]) @ symmetric_root(self.correlation)
        gaussian = np.isinf(self.degrees)
        mean = 0.0
        # A Student vector is a normal one times the root of ``mixing_scale`` over a chi-squared variable.
        mixing_scale = self.degrees
        mixing_degrees = self.degrees
        if given is not None:
            series, rank = given
            score = special.ndtri(rank) if gaussian else special.stdtrit(self.degrees, rank)
            slopes = self.correlation[series]
            normal = normal - normal[..., series, None] * slopes
            mean = score * slopes
            mixing_scale = self.degrees + score**2
            mixing_degrees = self.degrees + 1
        if gaussian:
            return special.ndtr(mean + normal)
        mixing = mixing_scale / special.chdtri(mixing_degrees, uniform[..., -1:])
        return special.stdtr(self.degrees, mean + normal * np.sqrt(mixing))
