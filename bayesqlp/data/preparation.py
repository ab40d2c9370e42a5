"""What a model has learnt from its data on the way to its regressors. Newer data go the same way."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from bayesqlp._types import Array, Json
from bayesqlp.data.categories import Categories
from bayesqlp.data.components import Components
from bayesqlp.data.panel import UnitMoments


def factor_names(group: str, count: int) -> list[str]:
    return [group] if count == 1 else [f"{group}_{number}" for number in range(1, count + 1)]


@dataclass(frozen=True)
class Preparation:
    categories: Categories = field(default_factory=dict)
    moments: Mapping[str, UnitMoments] = field(default_factory=dict)  # of the columns that a panel standardises
    factors: Mapping[str, Components] = field(default_factory=dict)  # by group

    @property
    def factor_groups(self) -> dict[str, str]:
        """By the factor's name."""
        return {name: group for group, own in self.factors.items() for name in factor_names(group, len(own.variances))}

    def plain(self) -> dict[str, Json]:
        """As a result's record holds it."""
        return {
            "categories": self.categories,
            "moments": {name: [part.tolist() for part in own] for name, own in self.moments.items()},
            "factors": {
                group: {key: np.asarray(value).tolist() for key, value in asdict(own).items()}
                for group, own in self.factors.items()
            },
        }


def _components(plain: Mapping[str, Sequence]) -> Components:
    arrays: dict[str, Array] = {key: np.array(value) for key, value in plain.items()}
    return Components(
        columns=arrays["columns"].tolist(),
        centers=arrays["centers"],
        scales=arrays["scales"],
        directions=arrays["directions"],
        variances=arrays["variances"],
        noise=float(arrays["noise"]),
    )


def preparation_from(plain: Mapping[str, Mapping]) -> Preparation:
    """The inverse of `Preparation.plain`. Files before format 4 hold none."""
    return Preparation(
        categories=plain.get("categories", {}),
        moments={name: UnitMoments(*map(np.array, own)) for name, own in plain.get("moments", {}).items()},
        factors={group: _components(own) for group, own in plain.get("factors", {}).items()},
    )
