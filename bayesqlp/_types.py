"""Names for annotations."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Shapes and dtypes are stated in docstrings; NumPy's own scalar types make annotations noisy and prove little.
Array: TypeAlias = np.ndarray
Colours: TypeAlias = str | Sequence[str | tuple[float, float, float]] | None  # as Matplotlib takes them
Json: TypeAlias = Union[str, int, float, bool, Sequence["Json"], Mapping[str, "Json"], None]  # noqa: UP007
Labels: TypeAlias = dict[str, Collection[object]]  # along each dimension of an array
Names: TypeAlias = str | Sequence[str]
Numbers: TypeAlias = float | Sequence[float] | Array
WholeNumbers: TypeAlias = int | Sequence[int] | Array
# What ``ax=`` takes: one axes for everything, or one for each panel.
Panels: TypeAlias = Union["Axes", Iterable["Axes"], Iterable[Iterable["Axes"]], None]
