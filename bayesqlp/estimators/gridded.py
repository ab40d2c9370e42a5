"""What estimators share whose criterion is tabulated on a grid of responses: smoothing, selection and sampling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesqlp import _options
from bayesqlp._parallel import generator, run_tasks
from bayesqlp._types import Array
from bayesqlp.bayes import compat
from bayesqlp.bayes.calibration import reshuffle, through_prior, widen
from bayesqlp.bayes.check_loss import LinearPrior, Smoothing
from bayesqlp.bayes.priors import family_location_scale
from bayesqlp.bayes.sampling import sample_model
from bayesqlp.bayes.settings import Settings
from bayesqlp.bayes.tabulated import TabulatedPosterior
from bayesqlp.bayes.tabulated_graph import add_tabulated
from bayesqlp.data.projection import Projection
from bayesqlp.errors import SpecificationError
from bayesqlp.estimators.smooth import Smooth
from bayesqlp.inference.criteria import first_minimum
from bayesqlp.solvers.roughness import band_roughness, roughness
from bayesqlp.solvers.shortest_path import shortest_path

PENALTIES = tuple(2.0**power for power in range(-7, 9))
_SWEEPS = 25  # per draw; a sweep only looks values up
_MOST_STATES = 20_000_000  # grid points to the power D: about 1 GB over two years of months


def checked_grid(grid: Any, responses: Sequence[str]) -> Any:
    """None, a number of points, equally spaced values (perhaps as start, stop and points), or those by response."""
    if grid is None:
        return None
    if isinstance(grid, Mapping) and not (grid and set(grid) <= {"start", "stop", "points"} - set(responses)):
        _options.known_keys("response in grid", grid, responses)
        return {name: checked_grid(each, ()) for name, each in grid.items()}
    if isinstance(grid, Mapping):
        ends = [_options.number(f"{end} in grid", grid.get(end)) for end in ("start", "stop")]
        grid = np.linspace(ends[0], ends[1], _options.integer("points in grid", grid.get("points", 61), 5))
    if np.ndim(grid) == 0:
        return _options.integer("grid, as a number of points,", grid, 5)
    values = np.sort([_options.number("A value in grid", value) for value in grid])
    if len(values) < 5 or values[0] == values[-1] or np.ptp(np.diff(values)) > 1e-3 * np.diff(values).mean():
        raise SpecificationError("grid needs at least 5 equally spaced values, such as np.linspace(-20, 20, 61).")
    return tuple(np.linspace(values[0], values[-1], len(values)).tolist())


def settings_for(settings: Settings, priors: Mapping[str, Any] | None) -> Settings:
    if settings.sampler == "nuts":
        raise SpecificationError("NUTS cannot sample a bounded criterion with several modes. Use sampler='lte'.")
    settings = settings.able_for(priors)
    return replace(settings, thin=settings.sweeps(_SWEEPS))


def default_points(smooth: Smooth | None) -> int:
    return 121 if smooth is None or smooth.difference in (1, 2) else 61


@dataclass(frozen=True)
class Table:
    """One response's criterion in standardised units, with the smoothing that goes with it."""

    projection: Projection
    taus: Array
    grid: Array
    moments: Array  # (tau, horizon, point, moment)
    penalty: float = 0.0
    difference: int = 0
    long_run: float = 0.0
    limits: Array | None = None  # (tau, horizon, 2), where the prior ends short of the grid
    tried: Mapping[str, Sequence[float]] = field(default_factory=dict)  # the candidates, if any were selected from
    values: Array | None = None  # their criterion (difference, penalty)

    @property
    def criterion(self) -> Array:
        return np.sum(self.moments**2, axis=-1)

    def solve(self, criterion: Array | None = None) -> Array:
        """Grid positions (tau, horizon) that minimise (23)."""
        step, known = self.grid[1] - self.grid[0], self.projection.known
        impact = None if known is None else (known - self.grid[0]) / step
        costs = self.criterion if criterion is None else criterion
        return np.array([shortest_path(c, self.penalty * step, self.difference, self.long_run, impact) for c in costs])

    def refined(self) -> Array:
        """Unsmoothed minimisers (tau, horizon) of the criterion with its moments interpolated between grid points."""
        start, change = self.moments[:, :, :-1], np.diff(self.moments, axis=2)
        share = np.clip(-np.sum(start * change, axis=-1) / (np.sum(change**2, axis=-1) + 1e-300), 0, 1)
        # Of several zeros, the one beside the grid's best point.
        far = np.abs(np.arange(len(self.grid) - 1) + 0.5 - self.solve()[..., None]) > 1
        best = np.where(far, np.inf, np.sum((start + share[..., None] * change) ** 2, axis=-1)).argmin(axis=2)
        return self.grid[best] + np.take_along_axis(share, best[..., None], axis=2)[..., 0] * (
            self.grid[1] - self.grid[0]
        )

    def information(self, name: str) -> float:
        """The quasi-information criterion (24), summed over horizons and averaged over quantiles."""
        projection, positions = self.projection, self.solve()
        path = roughness(projection.horizon, self.difference, self.long_run, projection.known)
        closed = np.array([path.differences - path.kinks(self.grid[each]) for each in positions])
        n, parameters = projection.used.sum(), len(projection.horizons) * projection.x.shape[1] - closed
        fit = np.take_along_axis(self.criterion, positions[..., None], axis=2).sum(axis=(1, 2))
        return float(np.mean(fit / n + parameters * (np.log(n) / 2 if name == "bic" else 1) / n))

    def smoothed(self, smooth: Smooth | None) -> "Table":
        """With the given or selected penalty."""
        if smooth is None:
            return self
        orders, sizes = smooth._differences(self.projection.horizon), smooth._penalties(PENALTIES)
        if len(self.grid) ** orders[-1] > _MOST_STATES or len(self.grid) > 30_000:
            most = min(int(_MOST_STATES ** (1 / orders[-1])), 30_000)
            raise SpecificationError(f"Differences of order {orders[-1]} allow at most {most} grid points.")
        candidates = [[replace(self, penalty=s, difference=d, long_run=smooth.long_run) for s in sizes] for d in orders]
        if not smooth._criterion:
            return candidates[0][0]
        values = np.array([[table.information(smooth._criterion) for table in row] for row in candidates])
        d, s = first_minimum(values * self.projection.used.sum())
        return replace(candidates[d][s], tried={"difference": orders, "penalty": sizes}, values=values)

    def at_bounds(self, draws: Array) -> Array:
        """Where (tau, horizon) a wider prior would move the band: the posterior has not died out near its ends."""
        lower, upper = self.grid[[0, -1]] if self.limits is None else np.moveaxis(self.limits, -1, 0)
        middle = np.median(draws, axis=(0, 1))
        outer = (draws <= 0.8 * lower + 0.2 * middle) | (draws >= 0.8 * upper + 0.2 * middle)
        return np.mean(outer, axis=(0, 1)) > 0.03

    def posteriors(self, prior: Any, shock_size: float, whitened: bool = True) -> list[TabulatedPosterior]:
        """exp(-(criterion + penalty) / 2), whose mode on the grid is `solve`'s."""
        projection, linear, smoothing = self.projection, None, None
        if prior is not None and getattr(prior, "distribution", None) != "Flat":
            family, location, scale = family_location_scale(prior, projection.horizons)
            linear = LinearPrior(
                "irf", family, np.array([[projection.unit * shock_size]]), location[:, None], scale[:, None]
            )
        if self.penalty > 0:
            path = roughness(projection.horizon, self.difference, self.long_run, projection.known)
            smoothing = Smoothing({0: path}, self.penalty, 2.0)
        parts = zip(self.taus, self.moments, self.grid[self.solve()], strict=True)
        return [
            TabulatedPosterior.of(float(t), self.grid, m, mode, linear, smoothing, whitened) for t, m, mode in parts
        ]


def _chain(posterior: TabulatedPosterior, settings: Settings, *labels: object) -> tuple[Array, Array]:
    return posterior.chain(settings.draws, settings.tune, settings.sweeps(), generator(settings.seed, *labels))


def _sample(posteriors: list[TabulatedPosterior], settings: Settings, name: str) -> tuple[Array, dict[str, Array]]:
    """Paths (chain, draw, tau, horizon) and the sampler's statistics."""
    if not settings.compiled:
        with compat.pymc().Model() as model:
            add_tabulated(posteriors)
        rng = generator(settings.seed, name, "starts")
        starts = [{"z": np.array([each.start(rng) for each in posteriors])} for _ in range(settings.chains)]
        draws, statistics = sample_model(model, settings, name, starts, jumps=True)
        z = draws["z"].to_numpy()
        return np.stack([p.center + z[:, :, q] @ p.paths.T for q, p in enumerate(posteriors)], axis=2), statistics
    tasks = [(each, settings, name, each.tau, chain) for chain in range(settings.chains) for each in posteriors]
    options: dict[str, Any] = {"n_jobs": settings.n_jobs, "progress": settings.progress}
    results = zip(*run_tasks(_chain, tasks, total=len(tasks), label=f"Sampling {name}", **options), strict=True)
    paths, found = (np.reshape(part, (settings.chains, len(posteriors), settings.draws, -1)) for part in results)
    return paths.swapaxes(1, 2), {"lp": found[..., 0].sum(axis=1), "acceptance_rate": found[..., 1].mean(axis=1)}


@dataclass(frozen=True)
class Sampled:
    raw: Array  # (chain, draw, tau, horizon)
    banded: Array  # the run that the reported draws are made from
    statistics: dict[str, Array]
    posteriors: list[TabulatedPosterior]  # that run's

    def calibrated(self, correlation: Array) -> Array:
        """Draws with the estimates' ``correlation`` over (tau, horizon), and after smoothing its variances too.

        Each horizon's criterion is already scaled by its long-run variance; only their dependence is missing.
        """
        first, variances = self.posteriors[0], np.array([posterior.variances for posterior in self.posteriors])
        if first.smoothing is None:
            return reshuffle(self.banded, correlation)
        deviations = np.sqrt(variances).ravel()
        precisions = [first.smoothing.precision(0)] * len(variances)
        # No bias term: these variances already count the criterion's raggedness, which smoothing averages away.
        covariance = through_prior(
            correlation * np.outer(deviations, deviations), 1 / variances, precisions, bias=False
        )
        return reshuffle(np.clip(widen(self.banded, covariance), first.grid[0], first.grid[-1]), covariance)


def sample_table(table: Table, posteriors: list[TabulatedPosterior], settings: Settings, undersmooth: float) -> Sampled:
    projection = table.projection
    raw, statistics = _sample(posteriors, settings, projection.response)
    if not settings.calibrated or table.penalty == 0:
        return Sampled(raw, raw, statistics, posteriors)
    path = band_roughness(projection.horizon, table.difference, projection.known)
    lighter = Smoothing({0: path}, table.penalty / undersmooth, 2.0) if len(path.rows) else None
    relaxed = [
        TabulatedPosterior.of(each.tau, each.grid, each.moments, each.mode, each.prior, lighter, each.whitened)
        for each in posteriors
    ]
    return Sampled(raw, _sample(relaxed, settings, f"{projection.response} (bands)")[0], statistics, relaxed)
