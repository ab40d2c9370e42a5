"""`QLP` with coefficients that are I-spline functions of tau, so that a horizon's quantiles cannot cross."""
