"""The projection onto the non-crossing region, as a PyTensor operation."""

from collections.abc import Sequence
from typing import Any

from bayesqlp.bayes import compat

pm = compat.pymc()  # before any other PyMC import, so that ArviZ loads quietly

import numpy as np  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.graph.op import Op  # noqa: E402

from bayesqlp.solvers.uncrossing import Region, uncrossed, uncrossing_jacobian  # noqa: E402

# Without a potential of the user's, the density's gradient in the projected weights cancels to this, and costs nothing.
_ROUNDING = 1e-9


class _UncrossingGradient(Op):
    """From weights, and a gradient with respect to their projection, to the gradient with respect to them."""

    itypes = (pt.dmatrix, pt.dmatrix)
    otypes = (pt.dmatrix,)

    def __init__(self, regions: Sequence[Region]) -> None:
        self.regions = regions

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        weights, gradients = inputs
        pulled_back = gradients.copy()
        for outcome in np.flatnonzero(np.abs(gradients).max(axis=1) > _ROUNDING).tolist():
            pulled_back[outcome] = gradients[outcome] @ uncrossing_jacobian(self.regions[outcome], weights[outcome])
        output_storage[0][0] = pulled_back


class Uncross(Op):
    """Projects each outcome's weights (outcome, weight) onto its region."""

    itypes = (pt.dmatrix,)
    otypes = (pt.dmatrix,)

    def __init__(self, regions: Sequence[Region]) -> None:
        self.regions = regions

    def make_node(self, *inputs: Any) -> Any:
        return super().make_node(*(pt.as_tensor_variable(each) for each in inputs))

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        pairs = zip(self.regions, inputs[0], strict=True)
        output_storage[0][0] = np.concatenate([uncrossed(region, own[None]) for region, own in pairs])

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [_UncrossingGradient(self.regions)(inputs[0], cotangents[0])]

    def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
        """What `pullback` was called before PyTensor 3."""
        return self.pullback(inputs, outputs, output_grads)
