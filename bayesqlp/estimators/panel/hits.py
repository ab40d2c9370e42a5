"""In-sample hit rates of a panel, whose standard errors count each date's units together."""

import numpy as np
import pandas as pd
from scipy import sparse

from bayesqlp.estimators.panel.fitted_values import innovations, residuals
from bayesqlp.estimators.panel.scores import snapped
from bayesqlp.results import hits
from bayesqlp.results.stored import Stored


def hit_rates(stored: Stored, level: float) -> pd.DataFrame:
    innovation = innovations(stored)
    dates, units = np.nonzero(np.isfinite(innovation))  # by date, so that the sample's halves are those of time
    of_dates = sparse.csr_array((np.ones(len(dates)), (dates, np.arange(len(dates)))))
    tables = []
    for response, name in enumerate(stored.responses):
        estimated = np.flatnonzero(stored.values("coefficient_error")[response].any(axis=(0, 2)))
        own = residuals(stored, response)[:, estimated][..., dates, units]
        rows = hits.Rows(
            residuals=snapped(np.nan_to_num(own)),
            used=np.isfinite(own[0]),
            horizons=estimated,
            innovation=innovation[dates, units],
            by_date=lambda values: (of_dates @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:]),
        )
        tables.append(hits.rate_table(name, rows, stored.values("tau"), level))
    return pd.concat(tables, ignore_index=True)
