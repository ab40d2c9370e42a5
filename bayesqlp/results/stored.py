"""All that a result holds, which is also all that its file holds."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
import xarray as xr

from bayesqlp._types import Array
from bayesqlp.data.projection import Term
from bayesqlp.errors import SpecificationError
from bayesqlp.results.frames import Axes
from bayesqlp.results.record import Record


class Stored(NamedTuple):
    """In the order in which a result's class takes them. docs/reference/architecture.md lists the arrays."""

    record: Record
    arrays: xr.Dataset
    data: pd.DataFrame  # the columns that the estimator used
    groups: Mapping[str, xr.Dataset]  # ArviZ's; none unless it is a posterior

    def values(self, name: str) -> Array:
        return self.arrays[name].to_numpy()

    def required(self, name: str, otherwise: str) -> xr.DataArray:
        """An array that only some results of a class have; ``otherwise`` tells the user why not."""
        if name not in self.arrays:
            raise SpecificationError(otherwise)
        return self.arrays[name]

    def names(self, dimension: str) -> list[str]:
        return self.values(dimension).tolist()

    def axes(self, *dimensions: str) -> Axes:
        return {dimension: self.values(dimension) for dimension in dimensions}

    def response_axes(self, *dimensions: str) -> Axes:
        """Those with which every frame of responses begins, and these."""
        return {"response": self.responses, "shock": [self.shock], **self.axes(*dimensions)}

    @property
    def responses(self) -> list[str]:
        return self.names("response")

    @property
    def taus(self) -> list[float]:
        return self.values("tau").tolist()

    @property
    def horizons(self) -> list[int]:
        return self.values("horizon").tolist()

    @property
    def states(self) -> list[str]:
        """Empty without states."""
        return self.names("state") if "state" in self.arrays.dims else []

    @property
    def shock(self) -> str:
        return self.record.text("shock")

    @property
    def shock_size(self) -> float:
        return float(self.values("shock_size").flat[0])

    @property
    def terms(self) -> list[Term]:
        """The regressors after the constant."""
        pairs = zip(self.names("term_column"), self.values("term_lag").tolist(), strict=True)
        return [Term(column, lag) for column, lag in pairs][1:]
