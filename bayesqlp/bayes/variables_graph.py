"""What all the PyMC graphs are built from: dimensions, priors and variables."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.cell_prior import CellPrior
from bayesqlp.errors import SpecificationError

_FAR = 1e8  # scales; some of PyMC's distribution functions are NaN at infinity


def dimension(name: str, labels: Iterable[object], suffix: str = "") -> str:
    """Give the current model this dimension. It takes the ``suffix`` only if the name has other labels already."""
    model = compat.pymc().modelcontext(None)
    values = tuple(labels)
    if name in model.coords and tuple(model.coords[name]) != values:
        name += suffix or "_used"
    model.add_coord(name, values)
    return name


def times(matrices: Array, vectors: Any) -> Any:
    """Each of the ``matrices`` (..., row, column) times its one of the ``vectors`` (..., column)."""
    if matrices.ndim == 2 and vectors.ndim == 1:
        return compat.pymc().math.dot(matrices, vectors)
    return (matrices * vectors[..., None, :]).sum(axis=-1)


def _family(prior: CellPrior) -> Any:
    """Its distribution before any truncation."""
    pm = compat.pymc()
    shape = prior.scale.shape
    if prior.is_flat:
        return pm.Flat.dist(shape=shape)
    if isinstance(prior.family, str):
        return getattr(pm, prior.family).dist(prior.location, prior.scale, shape=shape)
    return pm.distributions.shape_utils.change_dist_size(prior.family, shape)


def distribution(prior: CellPrior) -> Any:
    """A flat prior with an open end stays ``Flat``, which knows nothing of its other bound."""
    pm = compat.pymc()
    shape = prior.scale.shape
    if prior.is_flat:
        is_proper = np.isfinite(prior.upper - prior.lower).all()
        return pm.Uniform.dist(prior.lower, prior.upper, shape=shape) if is_proper else _family(prior)
    if np.all(prior.lower == prior.support[0]) and np.all(prior.upper == prior.support[1]):
        return _family(prior)
    if prior.family == "Normal":
        return pm.TruncatedNormal.dist(prior.location, prior.scale, lower=prior.lower, upper=prior.upper, shape=shape)
    try:
        pm.logcdf(_family(prior), prior.location)
    except NotImplementedError as error:
        raise SpecificationError("PyMC cannot truncate this prior's distribution, so it takes no bq.Sign.") from error
    reach = np.inf if prior.compiled else _FAR * prior.scale
    lower = np.maximum(prior.lower, prior.location - reach)
    upper = np.minimum(prior.upper, prior.location + reach)
    return pm.Truncated.dist(_family(prior), lower=lower, upper=upper, shape=shape)


def add_prior_potential(name: str, prior: CellPrior, values: Any) -> None:
    """The ``prior`` of ``values`` that are no variable of their own."""
    pm = compat.pymc()
    if prior.is_flat and not prior.bounded.any():
        return
    density = pm.logp(_family(prior), values)
    if prior.bounded.any():
        density = pm.math.switch((values >= prior.lower) & (values <= prior.upper), density, -np.inf)
    pm.Potential(name, density.sum())


def add_coordinates(
    name: str, from_the_prior: Callable[[], Any], dims: Sequence[str], start: Array | float = 0.0, transform: Any = None
) -> Any:
    """A variable whose priors are potentials on what is made of it.

    ``from_the_prior`` builds a random draw of it, for predictive sampling. An ``initval`` in place of the ``start``
    would make ``pm.do`` refuse the model.
    """
    pm = compat.pymc()
    shape = tuple(len(pm.modelcontext(None).coords[each]) for each in dims)
    return pm.CustomDist(
        name,
        dist=lambda size: from_the_prior(),
        logp=pm.math.zeros_like,
        support_point=lambda variable, size: pm.math.zeros(shape) + start,
        class_name="Coordinates",
        shape=shape,
        dims=tuple(dims),
        default_transform=transform,
    )


def add_variable(name: str, prior: CellPrior, transform: Any, dims: Sequence[str]) -> Any:
    """A variable with this ``prior``, which samplers move through the ``transform``."""
    model = compat.pymc().modelcontext(None)
    return model.register_rv(distribution(prior), name, dims=tuple(dims), default_transform=transform)
