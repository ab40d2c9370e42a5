"""The ways of making bands that coverage and placebo studies compare, by name."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from bayesqlp import _options
from bayesqlp.errors import BayesQLPError, BayesQLPWarning, SpecificationError
from bayesqlp.inference.bootstrap import BOOTSTRAPS
from bayesqlp.results.base import Result

# What each passes to fit().
FITS: dict[str, dict[str, str]] = {
    "frequentist": {},
    "factored": {"bands": "closed_form", "covariance": "factored"},
    "closed_form": {"bands": "closed_form"},
    **{name: {"bands": name} for name in BOOTSTRAPS},
}
# Averages over replications need far shorter chains than one published band does.
_SAMPLE = {"draws": 500, "chains": 1, "tune": 200, "thin": 2, "check": False}


class Model(Protocol):
    @property
    def fit(self) -> Callable[..., Result]: ...

    @property
    def sample(self) -> Callable[..., Result]: ...


@dataclass(frozen=True)
class MethodOptions:
    """Those of ``sample()`` and ``fit()`` in every replication."""

    sample: Mapping[str, object]
    fit: Mapping[str, object]

    def result(self, model: Model, method: str, seed: int) -> Result:
        """Of "posterior", or of one of the `FITS`."""
        quiet = {"seed": seed, "n_jobs": 1, "progress": False}
        if method == "posterior":
            return _options.call(model.sample, {**self.sample, **quiet})
        own = {name: value for name, value in self.fit.items() if method != "factored" or name != "bandwidth"}
        return _options.call(model.fit, {**own, **FITS[method], **quiet})


def method_options(
    sample: Mapping[str, object] | None,
    fit: Mapping[str, object] | None,
    *taken_too: str,
    chains: Mapping[str, int | None] | None = None,
) -> MethodOptions:
    """``chains`` replaces some of the defaults of ``sample``."""
    for name, given in (("sample", sample), ("fit", fit)):
        if not isinstance(given, Mapping | None):
            raise SpecificationError(f"{name} must be a dictionary of options for {name}(), not {given!r}.")
    options = MethodOptions({**_SAMPLE, **(chains or {}), **(sample or {})}, dict(fit or {}))
    taken = {"seed", "n_jobs", "progress", *taken_too} & {*options.sample, *options.fit}
    if taken:
        raise SpecificationError(f"The study sets {', '.join(sorted(taken))} itself; leave that out of sample and fit.")
    return options


@contextmanager
def one_replication(name: str) -> Iterator[None]:
    """Errors say which one failed. Warnings are dropped, since the study measures what they would warn of."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayesQLPWarning)
            yield
    except BayesQLPError as error:
        raise type(error)(f"{name} failed: {error}") from error


def chosen_methods(methods: object, valid: Sequence[str]) -> tuple[str, ...]:
    chosen = tuple(_options.choice("method", method, valid) for method in _options.names("methods", methods))
    if not chosen:
        raise SpecificationError("methods is empty.")
    return chosen
