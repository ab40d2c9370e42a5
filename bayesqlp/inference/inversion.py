"""Confidence sets from inverting a test whose statistic is known on a grid."""

import numpy as np

from bayesqlp._types import Array


def accepted_intervals(nodes: Array, moments: Array, critical: float) -> list[tuple[float, float]]:
    """Where the squared length of ``moments`` (node, moment), linear between ``nodes``, is at most ``critical``.

    The outermost nodes stand for minus and plus infinity.
    """
    # At the share s of a segment, the squared length exceeds the critical value by a s**2 + 2 b s + c.
    start = moments[:-1]
    change = np.diff(moments, axis=0)
    a = np.sum(change**2, axis=1)
    b = np.sum(start * change, axis=1)
    c = np.sum(start**2, axis=1) - critical
    discriminant = b**2 - a * c

    accepted = np.sum(moments**2, axis=1) <= critical  # (node,)
    last_segment = len(nodes) - 2
    intervals: list[tuple[float, float]] = []
    for i in np.flatnonzero(accepted[:-1] | accepted[1:] | (discriminant > 0)):
        root = np.sqrt(max(discriminant[i], 0.0))
        enters = 0.0 if accepted[i] else (-b[i] - root) / a[i]
        leaves = 1.0 if accepted[i + 1] else (-b[i] + root) / a[i]
        if enters > 1 or leaves < 0:
            continue
        width = nodes[i + 1] - nodes[i]
        lower = nodes[i] + enters * width
        upper = nodes[i] + leaves * width
        if i == 0 and accepted[0]:
            lower = -np.inf
        if i == last_segment and accepted[-1]:
            upper = np.inf
        if accepted[i] and intervals:  # it continues the previous segment's interval
            lower, _ = intervals.pop()
        intervals.append((float(lower), float(upper)))
    return intervals


def shape(intervals: list[tuple[float, float]]) -> str:
    """A confidence set's shape, in words."""
    if not intervals:
        return "empty"
    words = []
    if len(intervals) > 1:
        words.append("disconnected")
    if np.isinf(intervals).any():
        words.append("unbounded")
    return " and ".join(words) if words else "interval"
