"""The calibrated posterior of a moment criterion: each parameter's own quasi-likelihood, joined by a normal copula.

Such a criterion is skewed, bounded and may have several modes, all of which a linear map would blur. So each cell keeps
its marginal, as quantiles at fixed normal scores, and the scores get the estimator's sampling correlations. Priors
multiply that joint likelihood.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from bayesqlp._types import Array
from bayesqlp.bayes.adaptation import Schedule
from bayesqlp.bayes.calibrated import ReportedVariable
from bayesqlp.bayes.cell_prior import CellPrior, PriorTerms, rejected_signs
from bayesqlp.bayes.expectation_propagation import under_prior
from bayesqlp.bayes.marginals_kernel import Target, run_chain
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.starts import dispersed
from bayesqlp.errors import SpecificationError
from bayesqlp.inference.longrun import symmetric_root
from bayesqlp.solvers.basics import dense

BODY = np.linspace(-3, 3, 49)  # the scores at which marginals are measured
_TAIL = np.array([4.0, 5, 6, 8, 12, 20, 40])  # those to which they are extended, for priors far from the data
SCORES = np.concatenate([-_TAIL[::-1], BODY, _TAIL])
INDEPENDENT_DRAWS = "The calibrated draws are exact and independent; the sampler's settings concern the raw ones."
_JITTER = 1e-6  # on the correlations' diagonal, and the least rise of the quantiles, relative to their range


def pilot_quantiles(draws: Array) -> Array:
    """(cell, knot) at the scores `BODY`, of draws (draw, cell)."""
    return np.quantile(draws, ndtr(BODY), axis=0).T


def _at(quantiles: Array, score: float) -> Array:
    """(cell, 1), of quantiles at the scores `BODY`."""
    return np.array([[np.interp(score, BODY, own)] for own in quantiles])


def stretched(quantiles: Array, variances: Array, least: float = 0.0) -> Array:
    """Each cell's about its median, to the 90% range of a normal with that variance, by a factor of at ``least``."""
    score = ndtri(0.95)
    median = _at(quantiles, 0.0)
    own_range = _at(quantiles, score) - _at(quantiles, -score)
    normal_range = 2 * score * np.sqrt(variances)[:, None]
    factors = np.divide(normal_range, own_range, out=np.ones(own_range.shape), where=own_range > 0)
    return median + (quantiles - median) * np.maximum(factors, least)


def with_tails(quantiles: Array, lower: float = -np.inf, upper: float = np.inf) -> Array:
    """From the scores `BODY` to all `SCORES`: normal tails no thinner than the body, which end at any bounds."""
    in_body = (_at(quantiles, 1.0) - _at(quantiles, -1.0)) / 2
    beyond = _TAIL - BODY[-1]
    left = quantiles[:, :1] - np.maximum(_at(quantiles, -2.0) - quantiles[:, :1], in_body) * beyond[::-1]
    right = quantiles[:, -1:] + np.maximum(quantiles[:, -1:] - _at(quantiles, 2.0), in_body) * beyond
    whole = np.clip(np.hstack([left, quantiles, right]), lower, upper)
    return whole + _JITTER * np.ptp(quantiles, axis=1, keepdims=True) * SCORES


@dataclass(frozen=True)
class JoinedMarginals:
    quantiles: Array  # (cell, knot), rising, at the `SCORES` and in the data's units
    correlation: Array  # of the cells' scores
    name: str
    variable: ReportedVariable

    @property
    def prior(self) -> CellPrior:
        """Over the vector of cells."""
        return self.variable.prior.rearranged(np.ravel)

    @cached_property
    def root(self) -> Array:
        """Scores are ``root @ standard normals``."""
        return symmetric_root(self.correlation + _JITTER * np.eye(len(self.correlation))).T

    def values(self, scores: Array) -> Array:
        """(..., cell)."""
        return np.stack([np.interp(scores[..., cell], SCORES, own) for cell, own in enumerate(self.quantiles)], axis=-1)

    def scores(self, values: Array) -> Array:
        """(cell)."""
        return np.array([np.interp(value, own, SCORES) for value, own in zip(values, self.quantiles, strict=True)])

    @property
    def warnings(self) -> list[str]:
        return rejected_signs(self.prior, ndtr(self.scores(np.zeros(len(self.quantiles)))))

    @cached_property
    def score_bounds(self) -> tuple[Array, Array]:
        lower = self.scores(self.prior.lower)
        upper = self.scores(self.prior.upper)
        if np.any(lower >= upper):
            raise SpecificationError("The prior's bounds leave only values that the data rule out altogether.")
        return lower, upper

    @cached_property
    def score_normal(self) -> tuple[Array, Array]:
        """The scores' approximate mean and covariance under the prior."""
        prior = self.prior
        terms = prior.terms()
        centers = self.scores(prior.location)
        above, below = (np.abs(self.scores(prior.location + side * prior.scale) - centers) for side in (1, -1))
        scales = np.where(np.minimum(above, below) > 0, np.minimum(above, below), SCORES[-1])
        in_scores = PriorTerms(
            centers, (terms.precisions > 0) / scales**2, (terms.rates > 0) / scales, *self.score_bounds
        )
        mean, covariance = under_prior(np.zeros(len(centers)), self.root, in_scores)
        lower, upper = self.score_bounds
        margin = _JITTER * np.minimum(upper - lower, 1.0)
        return np.clip(self.root @ mean, lower + margin, upper - margin), self.root @ covariance @ self.root.T

    def independent_draws(self, settings: Settings, rng: np.random.Generator) -> tuple[Array, Array]:
        """Values (draw, cell) and statistics as from `chain`, under a flat prior."""
        normals = rng.standard_normal((settings.draws, len(self.root)))
        statistics = np.column_stack([-0.5 * np.sum(normals**2, axis=1), np.ones(settings.draws)])
        return self.values(normals @ self.root.T), statistics

    def _start(self, moves: Array, rng: np.random.Generator) -> Array:
        """Scores."""
        mean, _ = self.score_normal
        lower, upper = self.score_bounds

        def is_inside(z: Array) -> bool:
            return bool(np.all((lower < mean + moves @ z) & (mean + moves @ z < upper)))

        return mean + moves @ dispersed(len(mean), is_inside, rng)

    def chain(self, settings: Settings, rng: np.random.Generator) -> tuple[Array, Array]:
        """Values (draw, cell) and statistics (draw, [log density, acceptance rate]) of one chain."""
        moves = symmetric_root(self.score_normal[1]).T
        start = self._start(moves, rng)
        terms = self.prior.terms()
        lowest, highest = self.score_bounds
        target = Target(
            knots=SCORES,
            quantiles=dense(self.quantiles),
            prior_centers=dense(terms.centers),
            prior_precisions=dense(terms.precisions),
            prior_rates=dense(terms.rates),
            lowest=lowest,
            highest=highest,
            moves=dense(moves.T),
            normal_moves=dense(np.linalg.solve(self.root, moves).T),
        )
        scores = np.empty((settings.draws, len(start)))
        statistics = np.empty((settings.draws, 2))
        schedule = Schedule(settings.tune, settings.sweeps(), keep_adapting=False)
        run_chain(target, start, np.linalg.solve(self.root, start), schedule, rng, scores, statistics)
        return np.clip(self.values(scores), terms.lower, terms.upper), statistics
