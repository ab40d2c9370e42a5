"""The PyMC definition of `bayes.horseshoe`'s posterior. Its variables are in the outcome's units."""

from typing import Any

import numpy as np

from bayesqlp.bayes import compat
from bayesqlp.bayes.horseshoe import HorseshoePosterior
from bayesqlp.bayes.outcome_graph import Observations, add_outcome
from bayesqlp.bayes.variables_graph import dimension


def add_horseshoe_prior(posterior: HorseshoePosterior, suffix: str = "") -> Any:
    """The standardised coefficients (tau, horizon, regressor). The controls' are in the non-centred form."""
    pm = compat.pymc()
    units = posterior.units
    size = units.outcome_scale
    cells = dimension("tau", posterior.taus.tolist(), suffix), dimension("horizon", units.horizons.tolist(), suffix)
    controls = (*cells, dimension("control", units.terms[1:-1], suffix))

    global_scale = pm.HalfCauchy(f"global_scale{suffix}", posterior.global_scales * size, dims=cells)
    scale = global_scale[..., None] * pm.HalfCauchy(f"local_scale{suffix}", 1.0, dims=controls)
    slab = posterior.slabs[:, None] * size
    per_deviation = pm.Normal(f"control_score{suffix}", dims=controls) * scale * slab / (scale**2 + slab**2) ** 0.5

    wide = np.broadcast_to(posterior.deviations * size, posterior.sigmas.shape)
    intercept = pm.Normal(f"intercept{suffix}", units.outcome_centers + posterior.means * size, wide, dims=cells)
    shock_deviation = posterior.spreads[-1] * units.scales[-1]
    shock = pm.Normal(f"shock_slope{suffix}", 0.0, wide / shock_deviation, dims=cells)
    parts = [(intercept - units.outcome_centers)[..., None], per_deviation, shock[..., None] * shock_deviation]
    return pm.math.concatenate(parts, axis=2) / (posterior.spreads * size)


def add_horseshoe_likelihood(posterior: HorseshoePosterior, coefficients: Any, suffix: str = "") -> None:
    observations = Observations(
        x=posterior.x,
        y=np.broadcast_to(posterior.y, (len(posterior.taus), *posterior.y.shape)),
        used=posterior.used,
        taus=posterior.taus,
        sigmas=posterior.sigmas,
        units=posterior.units,
        panel=posterior.panel,
    )
    add_outcome(observations, coefficients, suffix)
