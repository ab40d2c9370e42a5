"""Everything that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr


def arviz() -> Any:
    """The module, imported on first use."""
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its successor once a day; we support both.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def pymc() -> Any:
    """The module, imported on first use."""
    arviz()  # quietly, before PyMC imports it
    import pymc

    return pymc


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """The groups in the container that the installed ArviZ works with."""
    az = arviz()
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def dataset(node: Any) -> xr.Dataset:
    """A group of draws, or a statistic of one, as a plain dataset."""
    return node.to_dataset() if isinstance(node, xr.DataTree) else node


class ChainHooks:
    """Calls ``begin_chain`` before each chain of a step method, by either version's hook."""

    rng: Any

    def begin_chain(self) -> None:
        """Forget the previous chain."""

    def set_rng(self, rng: Any) -> None:
        """PyMC 5's hook."""
        from pymc.util import get_random_generator

        self.rng = get_random_generator(rng, copy=False)
        self.begin_chain()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """PyMC 6's hook."""
        self.set_rng(rng)


def random_ancestors(model: Any, variable: Any) -> list[Any]:
    """The free variables of the ``model`` that ``variable`` is made of."""
    from pytensor.graph.traversal import ancestors

    found = set(ancestors([variable]))
    return [each for each in model.free_RVs if each in found]
