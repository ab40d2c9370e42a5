"""Draws that users made themselves from `to_pymc`'s model, checked against the model that is to report them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesqlp import _options
from bayesqlp._parallel import Workers
from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.run import SAMPLER_STATISTICS, Statistics
from bayesqlp.bayes.settings import CALIBRATIONS, USER_SAMPLER, Settings
from bayesqlp.errors import DataError, SpecificationError
from bayesqlp.results.frames import Axes

if TYPE_CHECKING:
    import pymc as pm

_MARK = "calibrated"  # samplers copy a model's data into constant_data, so draws remember it
_FEWEST_DRAWS = 10


def marked(model: "pm.Model", calibration: str) -> "pm.Model":
    with model:
        compat.pymc().Data(_MARK, int(calibration != "none"))
    return model


@dataclass(frozen=True)
class UserDraws:
    posterior: xr.Dataset
    statistics: Statistics
    settings: Settings
    constants: xr.Dataset  # the model's data, if the sampler kept them

    def check_shock_size(self, size: float) -> None:
        drawn = float(self.constants["shock_size"].to_numpy().item()) if "shock_size" in self.constants else size
        if not np.isclose(drawn, size, rtol=1e-6, atol=0):
            raise DataError(f"The draws come from another model: their shock_size is {drawn:g}, not {size:g}.")

    def has(self, name: str) -> bool:
        return name in self.posterior

    def in_its_own_order(self, name: str) -> Array:
        """The draws of a variable whose dimensions the graph named as it went."""
        dimensions = self.posterior[name].dims[2:] if self.has(name) else ()
        return self.values(name, {each: self.posterior[each].to_numpy().tolist() for each in dimensions})

    def values(self, name: str, axes: Axes) -> Array:
        """A variable's draws (chain, draw, *axes)."""
        if not self.has(name):
            raise DataError(
                f"The draws have no variable {name!r}. They must come from this model's to_pymc(), and var_names must "
                "not leave it out."
            )
        variable = self.posterior[name]
        if set(variable.dims) != {"chain", "draw", *axes}:
            raise DataError(f"The draws of {name!r} run over {variable.dims}, but this model's over {tuple(axes)}.")
        for dimension, labels in axes.items():
            drawn = variable[dimension].to_numpy().tolist()
            if drawn != list(labels):
                listed = _options.abridged([str(label) for label in drawn], 6)
                raise DataError(f"The draws come from another model: their {dimension} is {listed}.")
        values = variable.transpose("chain", "draw", *axes).to_numpy().astype(float)
        if not np.isfinite(values).all():
            raise DataError(f"The draws of {name!r} are not all finite, as happens when sampling is interrupted.")
        return values


def _group(idata: object, name: str) -> xr.Dataset:
    """Empty if there is none."""
    group = getattr(idata, name, None)
    return compat.dataset(group) if isinstance(group, xr.Dataset | xr.DataTree) else xr.Dataset()


def _calibration(idata: object, given: str | None) -> str:
    constants = _group(idata, "constant_data")
    if _MARK not in constants:
        if given is None:
            raise SpecificationError(
                "These draws do not say whether their model was calibrated, since they have no constant_data from "
                "to_pymc(). Pass calibration='sandwich' or 'none', as the model had it."
            )
        return _options.choice("calibration", given, CALIBRATIONS)
    recorded = "sandwich" if constants[_MARK].to_numpy().all() else "none"
    if given not in (None, recorded):
        raise SpecificationError(f"These draws come from a model with calibration={recorded!r}, not {given!r}.")
    return recorded


def user_draws(idata: object, calibration: str | None, check: bool) -> UserDraws:
    is_a_group = isinstance(idata, xr.Dataset | xr.DataTree) and "draw" in idata.dims
    posterior = compat.dataset(idata) if is_a_group else _group(idata, "posterior")
    if not {"chain", "draw"} <= set(posterior.dims):
        raise SpecificationError("from_pymc takes what pm.sample() returns, with a group 'posterior' of chains.")
    if posterior.sizes["draw"] < _FEWEST_DRAWS:
        raise DataError(f"Bands need at least {_FEWEST_DRAWS} draws in each chain, not {posterior.sizes['draw']}.")
    settings = Settings(
        draws=posterior.sizes["draw"],
        chains=posterior.sizes["chain"],
        tune=0,
        thin=None,
        sampler=USER_SAMPLER,
        calibration=_calibration(idata, calibration),
        seed=0,
        keep_coefficients=False,
        check=check,
        workers=Workers(1),
    )
    recorded = _group(idata, "sample_stats")
    # A compound step method has a statistic for each of its parts, which has no place in a result.
    one_for_each_draw = [name for name in SAMPLER_STATISTICS if name in recorded and recorded[name].ndim == 2]
    statistics = {
        name: recorded[name].to_numpy()
        for name in one_for_each_draw
        if recorded[name].shape == (settings.chains, settings.draws)
    }
    return UserDraws(posterior, statistics, settings, _group(idata, "constant_data"))
