"""What users pass as a prior, spread over the cells of an array: one family, and each cell's parameters and bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesqlp._types import Array, Labels
from bayesqlp.bayes.priors import Prior, described_by_pymc, in_kernel, parts_of
from bayesqlp.bayes.signs import Sign, restricted_cells
from bayesqlp.errors import SpecificationError

_LEAST_CHANCE = 0.05
_MOST_PULL = 4.0  # standard errors by which a prior may move a parameter before the likelihood stops being normal


class PriorTerms(NamedTuple):
    """Each cell's log prior within its bounds: ``-precision * (value - center)^2 / 2 - rate * |value - center|``."""

    centers: Array
    precisions: Array
    rates: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class CellPrior:
    """Independent priors in the data's units. All arrays have the cells' shape.

    ``family`` is "Flat", "Normal" or "Laplace", which the kernels know, or a PyMC distribution, which ``location`` and
    ``scale`` then only approximate. A flat prior's are those of a normal like it, and its scale is infinite unless it
    has two bounds.
    """

    family: object
    location: Array
    scale: Array
    lower: Array
    upper: Array
    is_default: bool = False  # and so too wide to matter
    support: tuple[float, float] = (-np.inf, np.inf)  # of the family itself
    has_signs: bool = False

    @property
    def compiled(self) -> bool:
        return isinstance(self.family, str)

    @property
    def is_flat(self) -> bool:
        return self.compiled and self.family == "Flat"

    @property
    def bounded(self) -> Array:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    @property
    def informative(self) -> bool:
        return bool(self.bounded.any()) or not (self.is_default or self.is_flat)

    @property
    def variance(self) -> Array:
        """Before any truncation."""
        return self.scale**2 * (2 if self.family == "Laplace" else 1)

    def terms(self) -> PriorTerms:
        """A family unknown to the kernels counts as normal."""
        zeros = np.zeros(self.scale.shape)
        if self.is_flat:
            return PriorTerms(self.location, zeros, zeros, self.lower, self.upper)
        if self.family == "Laplace":
            return PriorTerms(self.location, zeros, 1 / self.scale, self.lower, self.upper)
        return PriorTerms(self.location, self.scale**-2, zeros, self.lower, self.upper)

    def at(self, index: Array | slice | int) -> "CellPrior":
        return self.rearranged(lambda values: values[index])

    def reshaped(self, shape: Sequence[int]) -> "CellPrior":
        return self.rearranged(lambda values: values.reshape(shape))

    def rearranged(self, change: Callable[[Array], Array]) -> "CellPrior":
        """With each array picked from, reshaped or repeated by ``change``."""
        arrays = (change(self.location), change(self.scale), change(self.lower), change(self.upper))
        return CellPrior(self.family, *arrays, self.is_default, self.support, self.has_signs)


def unbounded(family: object, location: Array, scale: Array) -> CellPrior:
    return CellPrior(family, location, scale, np.full(scale.shape, -np.inf), np.full(scale.shape, np.inf))


def wide_normal(scale: Array, location: Array | float = 0.0) -> CellPrior:
    """A default prior."""
    return replace(unbounded("Normal", location + np.zeros(scale.shape), scale), is_default=True)


def _spread(prior: Prior, name: str, axes: Labels, along: str) -> Array:
    """A parameter in every cell; several values run ``along`` that axis."""
    values = np.asarray(prior.parameters[name])
    if values.ndim:
        labels = list(axes[along])
        if len(values) != len(labels):
            raise SpecificationError(
                f"{name} of {prior!r} needs one value, or one for each {along} {labels[0]} to {labels[-1]}."
            )
        values = values.reshape([-1 if dimension == along else 1 for dimension in axes])
    return np.broadcast_to(values, [len(labels) for labels in axes.values()])


def _of_distribution(prior: object, axes: Labels, along: str) -> CellPrior:
    shape = [len(labels) for labels in axes.values()]
    if not isinstance(prior, Prior) or not in_kernel(prior):
        family, *numbers = described_by_pymc(prior)
        location, scale, lower, upper = (np.full(shape, number) for number in numbers)
        return CellPrior(family, location, scale, lower, upper, support=(lower.min(), upper.max()))

    given = {name: _spread(prior, name, axes, along) for name in prior.parameters}
    location = given.get("mu", np.zeros(shape))
    is_positive = prior.distribution in ("HalfFlat", "HalfNormal", "Exponential")
    lower = given.get("lower", np.full(shape, 0.0 if is_positive else -np.inf))
    upper = given.get("upper", np.full(shape, np.inf))
    if "sigma" in given:
        return CellPrior("Normal", location, given["sigma"], lower, upper)
    if prior.distribution in ("Laplace", "Exponential"):
        return CellPrior("Laplace", location, given["b"] if "b" in given else 1 / given["lam"], lower, upper)
    if prior.distribution == "Uniform":
        return CellPrior("Flat", (lower + upper) / 2, (upper - lower) / np.sqrt(12), lower, upper)
    return CellPrior("Flat", location, np.full(shape, np.inf), lower, upper)


def _restricted(prior: CellPrior, restriction: Sign, axes: Labels) -> CellPrior:
    cells = restricted_cells(restriction, axes)
    prior = replace(prior, has_signs=True)
    if restriction.sign == "positive":
        return replace(prior, lower=np.where(cells, np.maximum(prior.lower, 0.0), prior.lower))
    return replace(prior, upper=np.where(cells, np.minimum(prior.upper, 0.0), prior.upper))


def cell_prior(given: object, axes: Labels, default: CellPrior | None = None, along: str = "horizon") -> CellPrior:
    """One entry of resolved ``priors``, over ``axes``. Without a distribution it has the ``default``'s, or is flat."""
    distribution, restrictions = parts_of(given)
    if distribution is None and default is not None:
        prior = default
    else:
        prior = _of_distribution(Prior("Flat") if distribution is None else distribution, axes, along)
    for restriction in restrictions:
        prior = _restricted(prior, restriction, axes)
    if np.any(prior.lower >= prior.upper):
        raise SpecificationError(f"The bounds and signs of the prior {given!r} contradict each other.")
    return prior


def rejected_signs(prior: CellPrior, negative: Array) -> list[str]:
    """A warning where the data alone, which give each cell this chance of being ``negative``, reject a sign."""
    kept = np.select([prior.lower.ravel() == 0, prior.upper.ravel() == 0], [1 - negative, negative], 1.0)
    if not prior.has_signs or kept.min() >= _LEAST_CHANCE:
        return []
    return [
        f"The data reject the sign restrictions for {np.sum(kept < _LEAST_CHANCE)} of the responses or slopes: without "
        f"them, one has the required sign with a probability of {kept.min():.2g}. Those bands are the prior's doing, "
        "so show the unrestricted ones too."
    ]


def conflict_warnings(pull: float) -> list[str]:
    """A warning if the largest ``pull`` of a prior on an estimate, in standard errors, is too large."""
    if pull <= _MOST_PULL:
        return []
    return [
        f"The prior conflicts with the data: it moves a response or slope by {pull:.0f} standard errors. That far "
        "out the quasi-likelihood is not calibrated, so the band is mostly the prior's doing. Widen the prior, or "
        "show the default posterior too."
    ]


def concatenated_priors(priors: Sequence[CellPrior]) -> CellPrior:
    """Priors of one family, along their first axis."""
    arrays = [np.array([own.location, own.scale, own.lower, own.upper]) for own in priors]
    location, scale, lower, upper = np.concatenate(arrays, axis=1)
    return replace(priors[0], location=location, scale=scale, lower=lower, upper=upper)


def stacked_priors(priors: Sequence[CellPrior]) -> CellPrior:
    """Priors of one family, along a new first axis."""
    return concatenated_priors([own.reshaped((1, *own.scale.shape)) for own in priors])


def joined_terms(priors: Sequence[CellPrior]) -> PriorTerms:
    """Of all their cells, in one vector."""
    by_field = zip(*(prior.terms() for prior in priors), strict=True)
    return PriorTerms(*(np.concatenate([part.ravel() for part in parts]) for parts in by_field))
