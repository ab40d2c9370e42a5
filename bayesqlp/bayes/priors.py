"""Priors that users choose: a `Prior` or any PyMC distribution, and sign restrictions."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesqlp import _options
from bayesqlp._types import Json
from bayesqlp.bayes import compat
from bayesqlp.bayes.signs import Sign, plain_sign
from bayesqlp.errors import SpecificationError

# What ``priors=`` takes: "flat", or by key a `Prior`, its name, its mapping from a study file, or a PyMC ``.dist()``;
# or a `Sign`; or a list of restrictions and at most one distribution.
Priors: TypeAlias = str | Mapping[str, object] | None

# The families that the compiled kernels know, with PyMC's names for their parameters and the defaults.
_COMPILED: dict[str, dict[str, float]] = {
    "Flat": {},
    "Normal": {"mu": 0.0, "sigma": 1.0},
    "Laplace": {"mu": 0.0, "b": 1.0},
    "HalfFlat": {},
    "HalfNormal": {"sigma": 1.0},
    "TruncatedNormal": {"mu": 0.0, "sigma": 1.0, "lower": -np.inf, "upper": np.inf},
    "Uniform": {"lower": 0.0, "upper": 1.0},
    "Exponential": {"lam": 1.0},
    "Gamma": {"alpha": 1.0, "beta": 1.0},  # for a penalty alone
    "Horseshoe": {"nonzero": 5.0, "slab": 2.5},  # for controls alone
}
_FAR_OUT = 30.0  # deviations from its median, beyond which a distribution's bound counts as none
_HALVINGS = 80


class Prior:
    """A PyMC distribution by name, with parameters in the data's units.

    ``Normal``, ``Laplace``, ``Flat``, ``HalfNormal``, ``TruncatedNormal``, ``Uniform``, ``Exponential`` and
    ``HalfFlat`` run in the compiled kernel, and their parameters may hold one value for each horizon from 0. Any other
    continuous distribution is sampled through PyMC, far more slowly.

    ``Horseshoe`` is for the ``"controls"`` of `QLP` and `PanelQLP`, and compiled too. About ``nonzero`` of them are
    expected to matter, and the largest effects are normal with ``slab`` standard deviations of the outcome.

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
    is_scale = family in _COMPILED and name not in ("mu", "lower", "upper")
    no_bound = _COMPILED["TruncatedNormal"].get(name) if family == "TruncatedNormal" else None

    def checked(each: object) -> float:
        if no_bound is not None and np.isinf(no_bound) and each == no_bound:
            return no_bound
        return _options.number(name, each, 0.0 if is_scale else -np.inf, strict=True)

    numbers = [checked(each) for each in _options.listed(value)]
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


def _from_mapping(mapping: Mapping[str, object]) -> Prior | Sign:
    if "sign" in mapping:
        if "distribution" in mapping:
            raise SpecificationError("A distribution and a sign are two entries of a list: [{distribution}, {sign}].")
        return _options.call(Sign, mapping)
    if "distribution" not in mapping:
        raise SpecificationError(f"The prior {dict(mapping)} needs a 'distribution', such as 'Normal', or a 'sign'.")
    return _options.call(Prior, mapping)


def plain(prior: Any) -> dict[str, Json]:
    """A prior as JSON, in the form that study files use."""
    if isinstance(prior, Sign):
        return plain_sign(prior)
    if isinstance(prior, Prior):
        return {"distribution": prior.distribution, **prior.parameters}
    return {"distribution": f"PyMC {prior.owner.op.name}"}


def family_of(prior: object) -> str | None:
    """The name of a `Prior`'s distribution; None for anything else."""
    return prior.distribution if isinstance(prior, Prior) else None


def has_horseshoe(priors: Mapping[str, object]) -> bool:
    return family_of(priors.get("controls")) == "Horseshoe"


def all_flat(priors: Mapping[str, object]) -> bool:
    return all(family_of(prior) == "Flat" for prior in priors.values())


def parts_of(prior: object) -> tuple[object, list[Sign]]:
    """A resolved prior's distribution, or None if it has none, and its sign restrictions."""
    parts = prior if isinstance(prior, tuple) else (prior,)
    distribution = next((part for part in parts if not isinstance(part, Sign)), None)
    return distribution, [part for part in parts if isinstance(part, Sign)]


def _resolved_part(key: str, given: object) -> object:
    if isinstance(given, str):
        return Sign(given) if given in ("positive", "negative") else Prior(given)
    if isinstance(given, Mapping):
        return _from_mapping(given)
    if not isinstance(given, Prior | Sign) and getattr(given, "owner", None) is None:
        raise SpecificationError(
            f"The prior for {key!r} must be a bq.Prior or a PyMC .dist(), a bq.Sign, or a list of them, not {given!r}."
        )
    return given


def _resolved(key: str, given: object) -> object:
    prior: object
    if isinstance(given, list | tuple):
        prior = parts = tuple(_resolved_part(key, part) for part in given)
        if not parts or sum(not isinstance(part, Sign) for part in parts) > 1:
            raise SpecificationError(f"The list for {key!r} must hold sign restrictions and at most one distribution.")
    else:
        prior = _resolved_part(key, given)
    if family_of(parts_of(prior)[0]) == "Horseshoe" and (key != "controls" or isinstance(prior, tuple)):
        raise SpecificationError("The horseshoe is a prior for 'controls', and takes no sign restriction.")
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


def in_kernel(prior: object) -> bool:
    """Whether the compiled kernels can put this resolved prior on coefficients."""
    distribution, _ = parts_of(prior)
    return distribution is None or family_of(distribution) in _COMPILED.keys() - {"Gamma"}


def gamma_parameters(prior: Any) -> tuple[float, float]:
    """The shape and the rate of a Gamma `Prior`."""
    return prior.parameters["alpha"], prior.parameters["beta"]


class Description(NamedTuple):
    """A PyMC distribution, the median and deviation of a normal with its quartiles, and the ends of its support."""

    distribution: object
    location: float
    scale: float
    lower: float
    upper: float


def _end_of_support(log_density: Any, inside: float, outside: float) -> float:
    """By bisection. It is infinite if the support reaches the point ``outside``."""
    if np.isfinite(log_density(outside)):
        return float(np.copysign(np.inf, outside - inside))
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        if np.isfinite(log_density(middle)):
            inside = middle
        else:
            outside = middle
    return inside


def described_by_pymc(prior: object) -> Description:
    pm = compat.pymc()
    distribution = _as_pymc(prior)
    if distribution.ndim:
        raise SpecificationError("A prior that the compiled kernel does not know must have scalar parameters.")
    if not distribution.dtype.startswith("float"):
        raise SpecificationError("A prior on a coefficient must be a continuous distribution.")
    low, median, high = np.quantile(pm.draw(distribution, 2000, random_seed=0), [0.25, 0.5, 0.75])
    deviation = (high - low) / 1.349
    value = distribution.type()
    density = pm.logp(distribution, value)
    log_density = pm.pytensorf.compile([value], density)
    lower, upper = (_end_of_support(log_density, median, median + side * _FAR_OUT * deviation) for side in (-1, 1))
    return Description(distribution, median, deviation, lower, upper)
