"""Putting together a result with responses, from an estimator's standardised numbers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesqlp._types import Array, Json
from bayesqlp.bayes.run import Statistics
from bayesqlp.bayes.settings import Settings
from bayesqlp.data.projection import Projection, Term
from bayesqlp.estimators.common.convergence import check_convergence
from bayesqlp.estimators.common.impulse import ResponseProblem
from bayesqlp.estimators.common.inputs import Inputs, give_warnings, record_of
from bayesqlp.estimators.common.mean_projection import innovation_array, mean_projection_arrays
from bayesqlp.estimators.common.projections import describe_projections
from bayesqlp.estimators.common.smooth import Smooth
from bayesqlp.estimators.common.units import ResponseUnits
from bayesqlp.inference.bootstrap import Bootstrap, Replicates
from bayesqlp.results.chains import Variable, posterior_groups
from bayesqlp.results.frames import RESPONSE_DIMS, TERM_DIMS, Axes
from bayesqlp.results.hits import nonlinear_quantiles
from bayesqlp.results.stored import Stored


@dataclass(frozen=True)
class Bands:
    """An estimate's confidence bands."""

    spreads: Sequence[Array]  # by response: bootstrap draws, or if normal a covariance's root (component, tau, horizon)
    normal: bool
    name: str  # for legends
    method: str  # for the summary
    options: Mapping[str, Json]  # those of fit()
    # How the responses move together. A ratio needs one of these three.
    joint: bool = False  # whether a component of the spreads is the same for all responses
    joint_draws: Sequence[Array] | None = None  # further bootstrap draws, of which that is true
    correlations: Array | None = None  # (response, response, tau, horizon from 0), if normal
    smoothing: str | None = None  # what they do about it, if they do more than divide the penalty


def normal_bands(
    roots: Sequence[Array],
    method: str,
    name: str = "closed form",
    *,
    joint: bool = False,
    correlations: Array | None = None,
    **options: Json,
) -> Bands:
    return Bands(roots, True, name, method, {"bands": "closed_form", **options}, joint=joint, correlations=correlations)


def bootstrap_bands(bootstrap: Bootstrap, replicates: Sequence[Replicates], paths: Callable[[Array], Array]) -> Bands:
    """``paths`` reads the response from the draws of a statistic."""
    lengths = [each.block_length for each in replicates]
    joint = len(set(lengths)) == 1
    return Bands(
        spreads=[paths(each.draws) for each in replicates],
        normal=False,
        name=bootstrap.name,
        method=bootstrap.sentence(lengths),
        options=bootstrap.recorded(),
        joint=joint,
        joint_draws=None if joint else [paths(each.joint_draws) for each in replicates],
    )


def padded_roots(roots: Sequence[Array]) -> list[Array]:
    """Roots (component, ...) with components of zero added, so that all have as many."""
    most = max(map(len, roots))
    return [np.concatenate([root, np.zeros((most - len(root), *root.shape[1:]))]) for root in roots]


def posterior_mean(draws: Array) -> Array:
    """Of draws (chain, draw, ...); what is known in advance is kept exactly."""
    return np.where(np.ptp(draws, axis=(0, 1)) == 0, draws[0, 0], draws.mean(axis=(0, 1)))


def coefficient_arrays(
    projections: Sequence[Projection], estimates: Sequence[Array], centers: Sequence[Array], errors: Sequence[Array]
) -> dict[str, object]:
    """From each response's coefficients (tau, horizon, regressor).

    The ``estimates`` and the ``centers`` of their intervals are standardised, and the ``errors`` in the data's units.
    """

    def natural(coefficients: Sequence[Array]) -> list[Array]:
        return [projection.natural(own) for projection, own in zip(projections, coefficients, strict=True)]

    with_impact = [
        projection.with_impact(own, 0.0, axis=1) for projection, own in zip(projections, errors, strict=True)
    ]
    return {
        "coefficient": (TERM_DIMS, natural(estimates)),
        "coefficient_center": (TERM_DIMS, natural(centers)),
        "coefficient_error": (TERM_DIMS, with_impact),
    }


@dataclass
class Draft:
    """Collects a result's arrays and sentences, until `estimate` or `posterior` completes it.

    Lists run over the response variables, and paths are standardised (..., tau, estimated horizon).
    """

    inputs: Inputs
    units: ResponseUnits
    data: pd.DataFrame  # the columns that the reported regressors are made of
    lags: int
    lines: list[str]
    smooth: Smooth | None = None
    arrays: dict[str, object] = field(default_factory=dict)  # as xarray takes them
    draws: dict[str, Variable] = field(default_factory=dict)  # a posterior's variables besides irf and irf_raw
    groups: dict[str, xr.Dataset] = field(default_factory=dict)  # for ArviZ, besides the chains
    axes: Axes = field(default_factory=dict)  # those of the arrays and draws, besides the responses' and the terms
    warnings: list[str] = field(default_factory=list)

    def warn(self, messages: Iterable[str]) -> None:
        """Give these warnings about the bands now, and keep them for the result."""
        self.warnings += give_warnings(messages)

    def add_coefficients(self, estimates: Sequence[Array], centers: Sequence[Array], errors: Sequence[Array]) -> None:
        """As `coefficient_arrays` takes them."""
        self.arrays |= coefficient_arrays(self.units.projections, estimates, centers, errors)
        self._check_linearity(centers)

    def _check_linearity(self, coefficients: Sequence[Array]) -> None:
        """By the hit rates of each response's standardised ``coefficients``."""
        _, innovation = cast(tuple[str, Array], self.arrays["innovation"])
        for projection, own in zip(self.units.projections, coefficients, strict=True):
            self.warn(nonlinear_quantiles(projection, own, self.inputs.taus, innovation[projection.rows]))

    def add_smoothing(self, penalties: Sequence[float], differences: Sequence[int]) -> None:
        self.arrays["penalty"] = "response", list(penalties)
        self.arrays["difference"] = "response", list(differences)

    def add_criterion(self, name: str, tried: Mapping[str, Sequence[float]], values: Array) -> None:
        """``values`` are (response, lags, difference, penalty), and ``tried`` holds the last three axes."""
        axes = [f"tried_{option}" for option in tried]
        for axis, candidates in zip(axes, tried.values(), strict=True):
            self.arrays[axis] = axis, list(candidates)
        self.arrays["criterion"] = ("response", *axes), values, {"name": name}

    def estimate(self, paths: Sequence[Array], bands: Bands, centers: Sequence[Array] | None = None) -> Stored:
        """The ``centers`` of the bands are by default the ``paths``."""
        self.lines.append(f"Confidence bands: {bands.method}.")
        if self.smooth is not None:
            self.lines.append(bands.smoothing or f"The bands use the penalty divided by {self.smooth.undersmooth:g}.")
        self.arrays["center"] = RESPONSE_DIMS, self.units.responses(paths if centers is None else centers)
        if bands.normal:
            self.arrays["root"] = (
                ("component", *RESPONSE_DIMS),
                self.units.responses(padded_roots(bands.spreads), deviations=True),
            )
        else:
            self.arrays["bootstrap"] = ("component", *RESPONSE_DIMS), self.units.responses(bands.spreads)
        if len(paths) > 1:
            self._add_dependence(bands)
        return self._stored(self.units.responses(paths), bands.name, bands.options, {})

    def _add_dependence(self, bands: Bands) -> None:
        if bands.joint:
            self.arrays["joint"] = 1
        if bands.joint_draws is not None:
            self.arrays["joint_bootstrap"] = ("component", *RESPONSE_DIMS), self.units.responses(bands.joint_draws)
        if bands.correlations is not None:
            self.arrays["response_correlation"] = ("other_response", *RESPONSE_DIMS), bands.correlations

    def posterior(
        self,
        reported: Sequence[Array],
        raw: Sequence[Array] | None,
        statistics: Sequence[Statistics],
        settings: Settings,
        also_check: Sequence[Array] | None = None,
    ) -> Stored:
        """From the ``reported`` draws, whose convergence is checked, and any of the model before calibration."""
        first = self.units.first_sampled
        irf = self.units.responses(reported)
        checked = [self.units.responses(run)[..., first:] for run in (reported, also_check) if run is not None]
        variables: dict[str, Variable] = {"irf": (RESPONSE_DIMS, checked[0])}
        if raw is not None:
            variables["irf_raw"] = RESPONSE_DIMS, self.units.responses(raw)[..., first:]
        variables |= self.draws
        groups = (
            posterior_groups(variables, self.units.sampled_axes | self.units.terms | self.axes, statistics)
            | self.groups
        )
        convergence = check_convergence(checked, self.units.sampled_axes, "irf", groups, settings)
        self.warnings += convergence.warnings
        self.arrays |= dict(convergence.arrays.variables)
        self.lines += convergence.lines
        if settings.calibrated:
            self.arrays["joint"] = 1
        return self._stored(posterior_mean(irf), settings.band, settings.recorded(), groups)

    def check_raw(self, raw: Sequence[Array], settings: Settings) -> None:
        """Warn if the chains of ``irf_raw`` have not converged, where they are a run of their own that results use."""
        draws = self.units.responses(raw)[..., self.units.first_sampled :]
        checked = check_convergence(
            [draws], self.units.sampled_axes, "irf_raw", {"sample_stats": xr.Dataset()}, settings
        )
        self.warnings += checked.warnings

    def _stored(self, irf: Array, band: str, options: Mapping[str, Json], groups: dict[str, xr.Dataset]) -> Stored:
        terms = [Term(""), *self.units.projections[0].terms]
        arrays = {
            "irf": (RESPONSE_DIMS, irf),
            "shock_size": self.units.shock_size,
            "lags": self.lags,
            "term_column": ("term", [term.column for term in terms]),
            "term_lag": ("term", [term.lag for term in terms]),
            **self.arrays,
        }
        record = record_of(self.inputs, self.lines, band, options, self.warnings)
        return Stored(record, xr.Dataset(arrays, self.units.axes | self.units.terms | self.axes), self.data, groups)


def observation_counts(projections: Sequence[Projection]) -> tuple[tuple[str, str], list[Array]]:
    counts = [each.with_impact(each.used.sum(axis=1), len(each.x)) for each in projections]
    return ("response", "horizon"), counts


def projection_draft(
    problem: ResponseProblem,
    projections: Sequence[Projection],
    lags: int,
    shock_size: float,
    *,
    smooth: Smooth | None = None,
    data: pd.DataFrame | None = None,
    reported: Sequence[Projection] | None = None,
) -> Draft:
    """The draft of a local projection's result, with its description and the mean's response.

    By default the regressors are made of the problem's columns, and all of them are ``reported``.
    """
    inputs = problem.inputs
    units = ResponseUnits(projections if reported is None else reported, inputs.quantiles, shock_size)
    lines = describe_projections(problem, projections, lags, shock_size)
    arrays = mean_projection_arrays(projections, units)
    arrays["innovation"] = innovation_array(projections[0], len(inputs.frame))
    arrays["observations"] = observation_counts(projections)
    return Draft(inputs, units, inputs.frame if data is None else data, lags, lines, smooth, arrays)
