"""When and how a chain adapts: the rules that the PyMC step method and the compiled kernels share."""

from typing import NamedTuple

import numpy as np

from bayesqlp._jit import inlined, kernel
from bayesqlp._types import Array

INTERVAL = 100  # sweeps between adaptations (Lee, Kim and Mizen 2021, Appendix B)
FIRST_STEP = 2.0  # accepted half of the time by a standard normal coordinate
USUAL_SWEEPS = 10  # for each draw, where no warm-up says how many are needed
MOST_SWEEPS = 20
_FEWER_SWEEPS = (2, 3, 4, 6, 8, 11, 15)  # among which a warm-up chooses
_LONGEST_TRIAL = 500  # sweeps
_SHORTEST_TRIAL = 200
_MOST_CORRELATION = 0.45  # of successive draws, in the slowest coordinate


class Schedule(NamedTuple):
    """A chain warms up for ``tune`` sweeps, and then keeps a draw after every ``thin`` sweeps."""

    tune: int
    thin: int
    keep_adapting: bool  # after the warm-up too
    stop: Array = np.zeros(1, bool)  # the flag of `run_stoppably`


@inlined
def goes_on(schedule: Schedule, draw: int, draws: int) -> bool:
    return draw < draws and not schedule.stop[0]


@inlined
def adaptation_is_due(schedule: Schedule, sweeps_done: int) -> bool:
    adapting = sweeps_done <= schedule.tune or schedule.keep_adapting
    return adapting and sweeps_done % INTERVAL == 0


@inlined
def draw_is_due(schedule: Schedule, sweeps_done: int) -> bool:
    since_warm_up = sweeps_done - schedule.tune
    return since_warm_up > 0 and since_warm_up % schedule.thin == 0


@inlined
def adapted_step(step: float, acceptance_rate: float) -> float:
    """A step size that is closer to 50% acceptance.

    A normal coordinate accepts (2 / pi) arctan(2 sd / step) of its proposals; solving that for the step gets there
    in one or two rounds.
    """
    rate = min(max(acceptance_rate, 0.02), 0.98)
    return step * np.tan(0.5 * np.pi * rate)


@kernel
def adapt(steps: Array, accepted: Array, sweeps: int) -> None:
    """Adapt each step size to its count of ``accepted`` proposals, one a sweep, and reset the counts."""
    for j in range(steps.size):
        steps[j] = adapted_step(steps[j], accepted[j] / sweeps)
        accepted[j] = 0.0


def trial_length(tune: int) -> int:
    """How many of the warm-up's last sweeps are watched, with the steps fixed; none of a short one."""
    length = min(tune // 2, _LONGEST_TRIAL)
    return length if length >= _SHORTEST_TRIAL else 0


def needed_sweeps(trial: Array) -> int:
    """The fewest between draws after which a chain has half forgotten where it was in ``trial`` (sweep, coordinate)."""
    centred = trial - trial.mean(axis=0)
    squares = np.einsum("sj,sj->j", centred, centred)
    for lag in _FEWER_SWEEPS:
        products = np.einsum("sj,sj->j", centred[lag:], centred[:-lag])
        if np.all(products < _MOST_CORRELATION * squares):
            return lag
    return MOST_SWEEPS
