"""Calibration: the linear map from a working likelihood's parameters to ones whose spread is the sampling error.

The map is part of the model (Ribatet, Cooley and Davison 2012): priors are on the reported parameters, and the working
likelihood is evaluated at their image.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg

from bayesqlp._types import Array
from bayesqlp.inference.longrun import symmetric_root

_JITTER = 1e-6  # of each variance, so that the map has an inverse even if two responses are copies


@dataclass(frozen=True)
class Calibration:
    """``reported = center + matrix @ (working - working_center)``. Its methods take PyTensor variables too."""

    center: Array
    matrix: Array
    working_center: Array
    working_covariance: Array
    to_units: Array | None = None  # the part of the matrix that only changes units and order

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.matrix)

    @property
    def covariance(self) -> Array:
        """Of the reported parameters, under flat priors."""
        return self.matrix @ self.working_covariance @ self.matrix.T

    def reported(self, working: Array) -> Array:
        return (working - self.working_center) @ self.matrix.T + self.center

    def working(self, reported: Array) -> Array:
        return (reported - self.center) @ self.inverse.T + self.working_center

    def standardised(self, reported: Array) -> Array:
        """The reported parameters themselves, in the working ones' units and order."""
        moved = reported - self.center
        return (moved if self.to_units is None else moved @ np.linalg.inv(self.to_units).T) + self.working_center

    def in_units(self, matrix: Array, offset: Array | float = 0.0) -> "Calibration":
        """The same for the reported parameters ``matrix @ reported + offset``."""
        center = matrix @ self.center + offset
        return Calibration(center, matrix @ self.matrix, self.working_center, self.working_covariance, matrix)


def open_faced_sandwich(mean: Array, working_covariances: Sequence[Array], covariance: Array) -> Calibration:
    """Shaby's (2014) map, which keeps the ``mean`` and gives independent blocks a joint ``covariance``.

    Any rotation between whitening and colouring gives that covariance. The cosine transform spreads a move of one
    reported parameter thinly over all the working ones, which so stay where their likelihood is nearly normal. Without
    it, a prior a few standard errors from the data would meet a single regression's linear tail, and pull too far.
    """
    whitening = linalg.block_diag(*(symmetric_root(block, -0.5) for block in working_covariances))
    colouring = symmetric_root(covariance + _JITTER * np.diag(np.diag(covariance))).T
    spreading = fft.dct(np.eye(len(mean)), type=4, norm="ortho")
    return Calibration(mean, colouring @ spreading @ whitening, mean, linalg.block_diag(*working_covariances))


def through_prior(
    covariance: Array, curvatures: Sequence[Array], precisions: Sequence[Array], *, bias: bool = True
) -> Array:
    """The covariance of smoothed paths: C (J V J + P) C, with C = inverse(J + P).

    ``covariance`` is V, that of all the unsmoothed estimates. Each path has the quasi-likelihood's curvature J and the
    roughness prior's precision P. C P C is the smoothing ``bias`` that the prior expects.
    """
    smoothers = []
    biases = []
    for curvature, precision in zip(curvatures, precisions, strict=True):
        posterior_covariance = np.linalg.inv(curvature + precision)
        smoothers.append(posterior_covariance @ curvature)
        biases.append(posterior_covariance @ precision @ posterior_covariance)
    smoother = linalg.block_diag(*smoothers)
    smoothed = smoother @ covariance @ smoother.T
    return smoothed + linalg.block_diag(*biases) if bias else smoothed
