"""Priors that users choose: a `Prior`, or any PyMC distribution."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Array, Json
from bayesqlp.bayes import compat
from bayesqlp.errors import SpecificationError

# What ``priors=`` takes: "flat", or by key a `Prior`, its name, its mapping from a study file, or a PyMC ``.dist()``.
Priors: TypeAlias = str | Mapping[str, object] | None

# The families that the compiled kernels know, with PyMC's names for their parameters and the defaults.
_COMPILED: dict[str, dict[str, float]] = {
    "Flat": {},
    "Normal": {"mu": 0.0, "sigma": 1.0},
    "Laplace": {"mu": 0.0, "b": 1.0},
    "Gamma": {"alpha": 1.0, "beta": 1.0},
}


class Prior:
    """A PyMC distribution by name, with parameters in the data's units.

    ``Normal``, ``Laplace`` and ``Flat`` run in the compiled kernel, and their parameters may hold one value for each
    horizon from 0. Any other unbounded continuous distribution is sampled through PyMC, far more slowly.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> bq.Prior("Normal", mu=0, sigma=2)
    Prior('Normal', mu=0.0, sigma=2.0)
    """

    def __init__(self, distribution: str, **parameters: float | Iterable[float]) -> None:
        known = {name.casefold(): name for name in _COMPILED}
        family = known.get(str(distribution).casefold(), distribution)
        defaults = _COMPILED.get(family, {})
        given = {name: _parameter(family, name, value) for name, value in parameters.items()}
        self._distribution = family
        self._parameters = MappingProxyType({**defaults, **given})
        if family in _COMPILED:
            _options.known_keys(f"parameter of {family}", parameters, defaults)
        else:
            _as_pymc(self)

    @property
    def distribution(self) -> str:
        return self._distribution

    @property
    def parameters(self) -> Mapping[str, float | tuple[float, ...]]:
        return self._parameters

    def __repr__(self) -> str:
        parameters = "".join(f", {name}={value}" for name, value in self.parameters.items())
        return f"Prior({self.distribution!r}{parameters})"

    def __reduce__(self) -> tuple[object, ...]:
        return _from_mapping, (plain(self),)


def _parameter(family: str, name: str, value: float | Iterable[float]) -> float | tuple[float, ...]:
    is_scale = family in _COMPILED and name != "mu"
    above = 0.0 if is_scale else -np.inf
    numbers = [_options.number(name, each, above, strict=True) for each in _options.listed(value)]
    return tuple(numbers) if np.asarray(value).ndim else numbers[0]


def _as_pymc(prior: Any) -> Any:
    if not isinstance(prior, Prior):
        return prior
    pm = compat.pymc()
    family = _options.choice("distribution", prior.distribution, pm.distributions.continuous.__all__)
    try:
        return getattr(pm, family).dist(**prior.parameters)
    except (TypeError, ValueError) as error:
        raise SpecificationError(f"{prior!r} is not a valid PyMC distribution: {error}") from error


def _from_mapping(mapping: Mapping[str, object]) -> Prior:
    if "distribution" not in mapping:
        raise SpecificationError(f"The prior {dict(mapping)} needs a 'distribution', such as 'Normal'.")
    return _options.call(Prior, mapping)


def plain(prior: Any) -> dict[str, Json]:
    """A prior as JSON, in the form that study files use."""
    if isinstance(prior, Prior):
        return {"distribution": prior.distribution, **prior.parameters}
    return {"distribution": f"PyMC {prior.owner.op.name}"}


def family_of(prior: object) -> str | None:
    """The name of a `Prior`'s distribution; None for anything else."""
    return prior.distribution if isinstance(prior, Prior) else None


def all_flat(priors: Mapping[str, object]) -> bool:
    return all(family_of(prior) == "Flat" for prior in priors.values())


def _resolved(key: str, given: object) -> object:
    prior = given
    if isinstance(given, str):
        prior = Prior(given)
    elif isinstance(given, Mapping):
        prior = _from_mapping(given)
    elif not isinstance(given, Prior) and getattr(given, "owner", None) is None:
        raise SpecificationError(f"The prior for {key!r} must be a bq.Prior or a PyMC .dist(), not {given!r}.")
    if key == "penalty" and family_of(prior) != "Gamma":
        raise SpecificationError("The prior for 'penalty' must be bq.Prior('Gamma', alpha=..., beta=...).")
    return prior


def resolve(priors: object, keys: Iterable[str]) -> dict[str, object]:
    """What users pass as ``priors``, as `Prior` objects or PyMC distributions by key."""
    keys = list(keys)
    if priors is None:
        return {}
    if isinstance(priors, str):
        _options.choice("priors", priors, ["flat"], f"a dictionary with keys among {', '.join(keys)}")
        return {key: Prior("Flat") for key in keys if key != "penalty"}
    if priors and not keys:
        raise SpecificationError("This estimator has no priors to set. Extend its to_pymc() instead.")
    if not isinstance(priors, Mapping):
        raise SpecificationError(f"priors must be 'flat' or a dictionary with keys among {', '.join(keys)}.")
    _options.known_keys("prior", priors, keys)
    return {key: _resolved(key, prior) for key, prior in priors.items()}


def in_kernel(key: str, prior: object) -> bool:
    return key == "penalty" or family_of(prior) in ("Flat", "Normal", "Laplace")


def gamma_parameters(prior: Any) -> tuple[float, float]:
    """The shape and the rate of a Gamma `Prior`."""
    return prior.parameters["alpha"], prior.parameters["beta"]


class LocationScale(NamedTuple):
    family: object  # the kernel's name for it, or else the PyMC distribution, which the other two only approximate
    location: Array  # (horizon)
    scale: Array  # (horizon)


def _by_horizon(prior: Prior, name: str, horizons: Array) -> Array:
    values = np.asarray(prior.parameters[name])
    if not values.ndim:
        return np.full(len(horizons), values)
    if len(values) != horizons[-1] + 1:
        raise SpecificationError(f"{name} of {prior!r} needs one value, or one for each horizon 0 to {horizons[-1]}.")
    return values[horizons]


def location_scale(prior: object, horizons: Array) -> LocationScale:
    """A prior's centre and spread at the estimated ``horizons``."""
    if isinstance(prior, Prior) and prior.distribution in ("Normal", "Laplace"):
        location, scale = (_by_horizon(prior, name, horizons) for name in _COMPILED[prior.distribution])
        return LocationScale(prior.distribution, location, scale)
    pm = compat.pymc()
    distribution = _as_pymc(prior)
    if distribution.ndim:
        raise SpecificationError("A prior other than bq.Prior's Normal and Laplace must have scalar parameters.")
    low, median, high = np.quantile(pm.draw(distribution, 2000, random_seed=0), [0.25, 0.5, 0.75])
    deviation = (high - low) / 1.349  # that of a normal with these quartiles
    far_out = median + np.array([-30.0, 30.0]) * deviation
    if not np.isfinite(pm.logp(distribution, far_out).eval()).all():
        raise SpecificationError(
            "This prior is bounded, and calibration could move draws across its bounds. Use an unbounded one, or add "
            "the restriction to the model from to_pymc() and sample that yourself."
        )
    return LocationScale(distribution, np.full(len(horizons), median), np.full(len(horizons), deviation))
