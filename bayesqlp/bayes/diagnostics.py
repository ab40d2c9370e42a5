"""Convergence checks that run after every ``sample()``."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesqlp._types import Array
from bayesqlp.bayes.mixing import Mixing, mixing
from bayesqlp.bayes.settings import USER_SAMPLER, Settings

# Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021)
MOST_R_HAT = 1.01
LEAST_ESS = 400

_NAMED_FAILURES = 3  # how many parameters a warning names


def _at_least_two_chains(draws: Array) -> Array:
    """R-hat needs two chains of ``draws`` (chain, draw, parameter); one chain's halves are the next best thing."""
    chains, length, parameters = draws.shape
    if chains > 1:
        return draws
    half = length // 2
    return draws[:, : 2 * half].reshape(2, half, parameters)


def _convergence(draws: Array) -> Mixing:
    """Of one run's draws (chain, draw, ...). NaN marks a parameter that is not sampled at all."""
    flat = _at_least_two_chains(draws.reshape(*draws.shape[:2], -1))
    sampled = np.ptp(flat, axis=(0, 1)) > 0
    found = mixing(np.moveaxis(flat, 2, 0)[sampled])

    def by_parameter(statistic: Array, if_stuck: float) -> Array:
        """A statistic that cannot be computed means a chain that is stuck."""
        values = np.full(sampled.size, np.nan)
        values[sampled] = np.nan_to_num(statistic, nan=if_stuck, posinf=np.inf)
        return values.reshape(draws.shape[2:])

    return Mixing(
        r_hat=by_parameter(found.r_hat, if_stuck=np.inf),
        ess_bulk=by_parameter(found.ess_bulk, if_stuck=0.0),
        ess_tail=by_parameter(found.ess_tail, if_stuck=0.0),
    )


def _worst_convergence(runs: Sequence[Array]) -> Mixing:
    by_run = [_convergence(run) for run in runs]
    return Mixing(
        r_hat=np.max([run.r_hat for run in by_run], axis=0),
        ess_bulk=np.min([run.ess_bulk for run in by_run], axis=0),
        ess_tail=np.min([run.ess_tail for run in by_run], axis=0),
    )


def _labelled(convergence: Mixing, axes: Mapping[str, Sequence[object]]) -> xr.Dataset:
    coordinates = {f"sampled_{axis}": list(labels) for axis, labels in axes.items()}
    dims = list(coordinates)
    variables = {
        "r_hat": (dims, convergence.r_hat),
        "ess_bulk": (dims, convergence.ess_bulk),
        "ess_tail": (dims, convergence.ess_tail),
    }
    return xr.Dataset(variables, coordinates)


def _summary(convergence: Mixing) -> str:
    return (
        f"Convergence: largest R-hat {np.nanmax(convergence.r_hat):.3f}, "
        f"smallest bulk ESS {np.nanmin(convergence.ess_bulk):.0f}, "
        f"smallest tail ESS {np.nanmin(convergence.ess_tail):.0f}."
    )


def _worst_parameters(convergence: Mixing, failing: Array, axes: Mapping[str, Sequence[object]], name: str) -> str:
    """The failing parameters with the largest R-hat, each as in "irf[tau=0.1, horizon=4] (R-hat 1.050, ESS 80)"."""
    ranking = np.argsort(-convergence.r_hat[failing])
    described = []
    for indices in np.argwhere(failing)[ranking[:_NAMED_FAILURES]]:
        place = ", ".join(f"{axis}={axes[axis][index]}" for axis, index in zip(axes, indices, strict=True))
        r_hat = convergence.r_hat[tuple(indices)]
        ess = convergence.ess_bulk[tuple(indices)]
        described.append(f"{name}[{place}] (R-hat {r_hat:.3f}, ESS {ess:.0f})")
    return "; ".join(described)


def _remedy(convergence: Mixing, settings: Settings) -> str:
    """Advice that aims at three times the least acceptable ESS."""
    smallest_ess = max(np.nanmin(convergence.ess_bulk), 1)
    factor = int(np.clip(np.ceil(3 * LEAST_ESS / smallest_ess), 2, 100))
    remedy = f"Sample again with draws={factor * settings.draws}"
    if settings.sampler == USER_SAMPLER:
        return f"{remedy} and a longer warm-up."
    remedy += f" and tune={max(2 * settings.tune, 1000)}"
    if settings.sampler == "lte-literal":
        return f"{remedy}, or use the default sampler='lte'."
    return f"{remedy}."


def diagnose(
    runs: Sequence[Array],
    axes: Mapping[str, Sequence[object]],
    name: str,
    statistics: Mapping[str, Array],
    settings: Settings,
) -> tuple[xr.Dataset, str, list[str]]:
    """Each parameter's worst statistics over ``runs`` (chain, draw, *axes), a sentence on them, and any warnings."""
    if not settings.check:
        return xr.Dataset(), "Convergence was not checked.", []
    convergence = _worst_convergence(runs)
    warnings = []
    failing = (convergence.r_hat > MOST_R_HAT) | (convergence.ess_bulk < LEAST_ESS)
    if failing.any():
        sampled = np.isfinite(convergence.ess_bulk)
        worst = _worst_parameters(convergence, failing, axes, name)
        warnings.append(
            f"The chains have not converged: {failing.sum()} of {sampled.sum()} parameters have an R-hat above "
            f"{MOST_R_HAT} or a bulk ESS below {LEAST_ESS}, worst {worst}. {_remedy(convergence, settings)}"
        )
    divergences = int(np.sum(statistics.get("diverging", 0)))
    if divergences:
        advice = "Raise target_accept." if settings.sampler == USER_SAMPLER else "Use sampler='lte'."
        warnings.append(f"NUTS had {divergences} divergent transitions, which bias the draws. {advice}")
    return _labelled(convergence, axes), _summary(convergence), warnings
