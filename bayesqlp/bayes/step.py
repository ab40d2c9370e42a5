"""The Laplace-type-estimator sampler as a PyMC step method."""

from typing import Any, ClassVar

from bayesqlp.bayes import compat

pm = compat.pymc()  # before any other PyMC import, so that ArviZ loads quietly

import numpy as np  # noqa: E402
from pymc.blocking import RaveledVars  # noqa: E402
from pymc.pytensorf import compile as compile_graph  # noqa: E402
from pymc.pytensorf import join_nonshared_inputs, make_shared_replacements  # noqa: E402
from pymc.step_methods.arraystep import ArrayStepShared  # noqa: E402
from pymc.step_methods.compound import Competence, StepMethodState  # noqa: E402
from pymc.step_methods.state import dataclass_state  # noqa: E402
from pymc.util import get_value_vars_from_user_vars  # noqa: E402

from bayesqlp import _options  # noqa: E402
from bayesqlp._types import Array  # noqa: E402
from bayesqlp.bayes.adaptation import FIRST_STEP, INTERVAL, adapt  # noqa: E402
from bayesqlp.errors import SpecificationError  # noqa: E402


@dataclass_state
class _State(StepMethodState):
    """The attributes that PyMC saves and restores with a chain."""

    tune: bool
    steps: Array  # each coordinate's proposals' standard deviation
    accepted: Array  # its accepted proposals since the last adaptation
    pending: int  # sweeps since then


def _continuous_variables(chosen: Any, model: Any) -> list[Any]:
    """The value variables of those ``chosen``, or by default all continuous ones."""
    variables = model.continuous_value_vars if chosen is None else get_value_vars_from_user_vars(chosen, model)
    checked = variables or model.value_vars  # with nothing to sample, name the model's discrete variables
    discrete = [variable.name for variable in checked if not variable.dtype.startswith("float")]
    if discrete:
        raise SpecificationError(f"LTE samples continuous variables only, and these are discrete: {discrete}.")
    return variables


class LTE(compat.ChainHooks, ArrayStepShared):
    """Random-walk Metropolis, one coordinate at a time (Lee, Kim and Mizen 2021, Appendix B).

    It needs no gradient, so it samples any continuous model, step functions included. Every 100 sweeps of the
    warm-up, each coordinate's step is adapted towards 50% acceptance.

    Parameters
    ----------
    vars
        The variables to sample; by default all continuous ones.
    sweeps
        Passes over the coordinates for each draw.
    step_size
        The first proposals' standard deviation. The default suits coordinates with unit posterior deviation.
    jumps
        After each sweep, make another at ``step_size``, unadapted, so that a chain can leave a narrow mode.
    keep_adapting
        Adapt after the warm-up too, as the paper does. The chain is then not exactly Markov.

    Examples
    --------
    >>> import bayesqlp as bq, pymc as pm
    >>> with pm.Model():
    ...     x = pm.Normal("x", 3.0, 1.0)
    ...     idata = pm.sample(step=bq.LTE(sweeps=3), chains=2, cores=1, random_seed=1, progressbar=False)
    >>> round(float(idata.posterior["x"].mean()))
    3
    """

    name = "lte"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"acceptance_rate": (np.float64, []), "lp": (np.float64, [])}
    _state_class = _State

    def __init__(
        self,
        vars: Any = None,
        *,
        sweeps: int = 1,
        step_size: float = FIRST_STEP,
        jumps: bool = False,
        keep_adapting: bool = False,
        model: Any = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        variables = _continuous_variables(vars, model)
        self.sweeps = _options.integer("sweeps", sweeps, 1)
        self.keep_adapting = keep_adapting
        self._jumps = jumps
        self._first_step = _options.number("step_size", step_size, 0, strict=True)

        point = initial_point or model.initial_point()
        shared = make_shared_replacements(point, variables, model)  # the variables that other step methods sample
        [log_density], position = join_nonshared_inputs(point, [model.logp()], variables, shared)
        self._log_density = compile_graph([position], log_density, **(compile_kwargs or {}))
        self._log_density.trust_input = True
        self._size = sum(point[variable.name].size for variable in variables)

        self.tune = True
        self.begin_chain()
        super().__init__(variables, shared, blocked=blocked, rng=rng)

    def begin_chain(self) -> None:
        self.steps = np.full(self._size, self._first_step)
        self.accepted = np.zeros(self._size)
        self.pending = 0

    def _sweep(self, position: Array, log_density: float, steps: Array) -> tuple[float, Array]:
        """Update ``position`` in place; return its new log density and which coordinates moved."""
        proposals = position + steps * self.rng.standard_normal(self._size)
        thresholds = -self.rng.standard_exponential(self._size)  # the logarithms of uniforms
        moved = np.zeros(self._size)
        for j, threshold in enumerate(thresholds):
            previous = position[j]
            position[j] = proposals[j]
            proposed_density = float(self._log_density(position))
            if proposed_density - log_density > threshold:  # false for NaN, which is therefore rejected
                log_density = proposed_density
                moved[j] = 1
            else:
                position[j] = previous
        return log_density, moved

    def _count_and_adapt(self, moved: Array) -> None:
        self.accepted = self.accepted + moved
        self.pending += 1
        if self.pending == INTERVAL and (self.tune or self.keep_adapting):
            adapt(self.steps, self.accepted, INTERVAL)
            self.pending = 0

    def astep(self, start: Any) -> tuple[Any, list[dict[str, float]]]:
        position = start.data.copy()
        log_density = float(self._log_density(position))
        summed_rates = 0.0
        for _ in range(self.sweeps):
            log_density, moved = self._sweep(position, log_density, self.steps)
            if self._jumps:
                log_density, _jumped = self._sweep(position, log_density, np.full(self._size, self._first_step))
            self._count_and_adapt(moved)
            summed_rates += moved.mean()
        statistics = {"acceptance_rate": summed_rates / self.sweeps, "lp": log_density}
        return RaveledVars(position, start.point_map_info), [statistics]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Any:
        return Competence.COMPATIBLE if var.dtype.startswith("float") else Competence.INCOMPATIBLE
