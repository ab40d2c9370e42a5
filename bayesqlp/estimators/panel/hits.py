"""In-sample hit rates of a panel, whose standard errors count each date's units together."""

import numpy as np
import pandas as pd

from bayesqlp.data.panel import dates_of, units_of
from bayesqlp.estimators.panel.fitted_values import innovations, residuals
from bayesqlp.estimators.panel.scores import snapped
from bayesqlp.results import hits
from bayesqlp.results.stored import Stored
from bayesqlp.solvers.effects import Groups


def hit_rates(stored: Stored, level: float) -> pd.DataFrame:
    innovation = innovations(stored)
    dates, units = np.nonzero(np.isfinite(innovation))  # by date, so that the sample's halves are those of time
    groups = Groups(units, dates, (len(units_of(stored.data)), len(dates_of(stored.data))))
    tables = []
    for response, name in enumerate(stored.responses):
        estimated = np.flatnonzero(stored.values("coefficient_error")[response].any(axis=(0, 2)))
        own = residuals(stored, response)[:, estimated][..., dates, units]
        rows = hits.Rows(
            residuals=snapped(np.nan_to_num(own)),
            used=np.isfinite(own[0]),
            horizons=estimated,
            innovation=innovation[dates, units],
            by_date=lambda values: groups.on_grid(values).sum(axis=1),
        )
        tables.append(hits.rate_table(name, rows, stored.values("tau"), level))
    return pd.concat(tables, ignore_index=True)
