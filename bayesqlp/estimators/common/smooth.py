"""How responses are smoothed across horizons."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from bayesqlp import _options
from bayesqlp._types import Numbers
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.common.specification import Specification

CRITERIA = ("bic", "aic", "cv")


@dataclass(unsafe_hash=True)
class Smooth(Specification):
    """Ruzicka's (2024) roughness penalty, which the posterior takes as Laplace priors on differences.

    Parameters
    ----------
    penalty
        lambda, free of units: a number, or ``"bic"``, ``"aic"`` or ``"cv"`` to select it from ``grid``. With
        ``"hyperprior"``, ``sample()`` learns it for each quantile, and ``fit()`` uses BIC.
    difference
        D: 1, 2 or 3 shrinks towards a constant, a line or a parabola. A criterion's name selects it.
    long_run
        mu: the extra weight that flattens the response at the last horizon. Set 0 if it has not settled by then.
    scheme
        ``"response"`` penalises the shock's coefficient alone (12); ``"all"`` penalises every coefficient (13).
    undersmooth
        Bands use ``penalty / undersmooth``.
    grid
        The candidate penalties; by default the paper's powers of two.
    folds
        Contiguous test blocks for cross-validation.

    Examples
    --------
    >>> import bayesqlp as bq
    >>> bq.Smooth(penalty=8).difference
    3
    """

    penalty: float | str = "bic"
    _: KW_ONLY
    difference: int | str = 3
    long_run: float = 100.0
    scheme: str = "response"
    undersmooth: float = 4.0
    grid: Numbers | None = None
    folds: int = 10

    def _complete(self) -> None:
        if "cv" not in named_criteria(self):
            _options.without_effect(Smooth.__init__, "unless 'cv' selects the penalty or the order", folds=self.folds)

    def _checked(self) -> dict[str, object]:
        return {
            "penalty": self._checked_penalty(),
            "difference": self._checked_difference(),
            "scheme": _options.choice("scheme", self.scheme, ("response", "all")),
            "long_run": _options.number("long_run", self.long_run, 0),
            "undersmooth": _options.number("undersmooth", self.undersmooth, 1),
            "folds": _options.integer("folds", self.folds, 2),
            "grid": self._checked_grid(),
        }

    def _checked_penalty(self) -> float | str:
        if isinstance(self.penalty, str):
            return _options.choice("penalty", self.penalty, (*CRITERIA, "hyperprior"), "a number")
        return _options.number("penalty", self.penalty, 0)

    def _checked_difference(self) -> int | str:
        if isinstance(self.difference, str):
            return _options.choice("difference", self.difference, CRITERIA, "the number 1, 2 or 3")
        if self.difference not in (1, 2, 3):
            raise SpecificationError(f"difference must be 1, 2, 3 or a criterion's name, not {self.difference!r}.")
        return int(self.difference)

    def _checked_grid(self) -> tuple[float, ...] | None:
        if self.grid is None:
            return None
        grid = sorted({_options.number("A penalty in grid", value, 0) for value in _options.listed(self.grid)})
        if not grid or not isinstance(self.penalty, str):
            raise SpecificationError("grid needs at least one value, and a criterion's name as the penalty.")
        return tuple(grid)


SmoothOption: TypeAlias = Smooth | bool | Mapping[str, object] | None


def as_smooth(value: object) -> Smooth | None:
    """``True`` means the defaults, and a mapping holds the arguments, as in study files."""
    if value is None or isinstance(value, Smooth):
        return value
    if isinstance(value, bool):
        return Smooth() if value else None
    if isinstance(value, Mapping):
        return _options.call(Smooth, value)
    if value is Smooth:
        raise SpecificationError("smooth lacks its parentheses. Write smooth=bq.Smooth().")
    raise SpecificationError(
        f"smooth must be a bq.Smooth, such as bq.Smooth(penalty={value!r}), or None; in a study file, "
        f"smooth = {{ penalty = {value!r} }}."
    )


def with_penalty(smooth: Smooth, penalty: object) -> Smooth:
    """Without the options that only selected the one which it had."""
    still_folds = "cv" in (penalty, smooth.difference)
    return smooth.replace(penalty=penalty, grid=None, folds=smooth.folds if still_folds else Smooth.folds)


def named_criteria(smooth: Smooth | None) -> set[str]:
    """The words that stand in place of the penalty or the difference order."""
    if smooth is None:
        return set()
    return {option for option in (smooth.penalty, smooth.difference) if isinstance(option, str)}


def selects_by(word: str) -> str:
    """A learnt penalty starts from BIC's."""
    return "bic" if word == "hyperprior" else word


def learns_penalty(smooth: Smooth | None) -> bool:
    return smooth is not None and smooth.penalty == "hyperprior"


def undersmoothing(smooth: Smooth | None) -> float:
    return 1.0 if smooth is None else smooth.undersmooth


def candidate_penalties(smooth: Smooth, default: Sequence[float]) -> tuple[float, ...]:
    if not isinstance(smooth.penalty, str):
        return (smooth.penalty,)
    return tuple(default if smooth.grid is None else _options.listed(smooth.grid))


def candidate_differences(smooth: Smooth, horizon: int) -> tuple[int, ...]:
    orders = (1, 2, 3) if isinstance(smooth.difference, str) else (smooth.difference,)
    if horizon <= orders[0]:
        raise SpecificationError(f"Differences of order {orders[0]} need a horizon above that, not {horizon}.")
    return tuple(order for order in orders if order < horizon)


def _how_chosen(option: float | str) -> str:
    return f" (by {selects_by(option).upper()})" if isinstance(option, str) else ""


def smoothing_sentence(smooth: Smooth, response: str, penalty: float, difference: int) -> str:
    what = "every coefficient" if smooth.scheme == "all" else "the response"
    return (
        f"Smoothing of {response}: penalty {penalty:g}{_how_chosen(smooth.penalty)} on differences of order "
        f"{difference}{_how_chosen(smooth.difference)} of {what}, with long-run weight {smooth.long_run:g}."
    )


def lighter_prior_sentence(undersmooth: float) -> str:
    """For a calibrated posterior whose reported draws come from a second run."""
    return (
        f"To keep smoothing bias out of the bands, the reported draws use the penalty divided by {undersmooth:g}, "
        "from horizon 2 on and without the long-run term; irf_raw has the full penalty. Their mean is therefore "
        "rougher than the frequentist estimate, and less biased where the response jumps, as it may just after impact."
    )


def prior_sentence(priors: Mapping[str, object], smooth: Smooth | None, default: str) -> str:
    chosen = "".join(f"{name}: {prior!r}; " for name, prior in priors.items())
    if chosen:
        chosen += "otherwise "
    roughness = "" if smooth is None else ", and Laplace on the penalised differences"
    return f"Priors: {chosen}{default}{roughness}."


def lighter_penalty_sentence(undersmooth: float) -> str:
    """For an estimate whose bands are made as the posterior's are."""
    return f"The bands use the penalty divided by {undersmooth:g}, from horizon 2 and with no long-run term."
