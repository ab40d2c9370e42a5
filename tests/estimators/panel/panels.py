"""Builders of panels, and their regressions written out with pandas and dummies."""

import numpy as np
import pandas as pd
from helpers import linear_program, outcome

import bayesqlp as bq


def simulated(units=12, periods=100, seed=1, **design):
    return bq.simulate.Panel(units, **design).sample(periods, seed=seed)


def ragged(data, seed=1):
    """Units that start and end at different dates, with absent rows and missing values, in no order."""
    rng = np.random.default_rng(seed)
    place = data.groupby("unit").cumcount()
    kept = (place >= data["unit"] % 7) & (place <= place.max() - data["unit"] % 4) & (rng.random(len(data)) > 0.02)
    return data.assign(y=data["y"].mask(rng.random(len(data)) < 0.01))[kept].sample(frac=1, random_state=seed)


def panel_qlp(data, **options):
    defaults = {"response": "y", "shock": "x", "lags": 1, "horizon": 2, "quantiles": [0.25, 0.5]}
    return bq.PanelQLP(data, unit="unit", time="date", **defaults | options)


def rows_at(data, h, lags=1, kind="level"):
    """The complete rows of `panel_qlp`, by unit and date: ``outcome``, then the regressors, with the shock last."""
    tables = []
    for unit, own in data.groupby("unit"):
        own = own.set_index("date").reindex(pd.period_range(data["date"].min(), data["date"].max()))
        columns = {f"{name}{lag}": own[name].shift(lag) for lag in range(1, lags + 1) for name in "xy"}
        table = pd.DataFrame({"outcome": outcome(own["y"], h, kind), **columns, "x": own["x"]})
        tables.append(table.dropna().rename_axis("date").assign(unit=unit).set_index("unit", append=True))
    return pd.concat(tables)


def with_dummies(rows, effects="unit"):
    """The design, with a column for each effect first."""
    keys = ["unit", "date"] if effects == "two_way" else ["unit"]
    dummies = [pd.get_dummies(rows.index.get_level_values(key), dtype=float) for key in keys]
    return np.column_stack([*dummies, rows.drop(columns="outcome")])


def exact(rows, tau, effects="unit"):
    """The least check loss, and the shock's slope there."""
    loss, coefficients = linear_program(with_dummies(rows, effects), rows["outcome"], tau, 1 - tau)
    return loss, coefficients[-1]


def halves(rows):
    by_unit = rows.groupby("unit")
    earlier = by_unit.cumcount() < np.ceil(by_unit["x"].transform("size") / 2)
    return rows[earlier], rows[~earlier]


def standard_errors(bands):
    return ((bands["upper"] - bands["lower"]) / (2 * 1.6449)).to_numpy()


def assert_near_truth(bands, truth, errors=3.5):
    """Within so many of its own standard errors, which must be small enough for that to mean something."""
    deviations = standard_errors(bands)
    assert np.all(np.abs(bands["estimate"] - truth) < errors * deviations)
    assert np.all(deviations < 0.3 * np.abs(truth).max())
