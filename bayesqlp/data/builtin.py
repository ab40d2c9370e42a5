"""Real data that our dependencies ship, assembled at run time."""

from collections.abc import Callable

import numpy as np
import pandas as pd


def _credit_spread() -> pd.Series:
    """Moody's Baa less Aaa yield, monthly."""
    from arch.data import default

    yields = default.load()
    return yields["BAA"] - yields["AAA"]


def us_macro() -> pd.DataFrame:
    from statsmodels.datasets import macrodata

    source = macrodata.load_pandas().data
    source.index = pd.period_range("1959Q1", periods=len(source), freq="Q", name="date")
    growth = 400 * np.log(source[["realgdp", "realcons", "realinv", "cpi"]]).diff()
    growth.columns = ["gdp_growth", "consumption_growth", "investment_growth", "inflation"]
    monthly_spread = _credit_spread()
    quarters = monthly_spread.index.to_period("Q")
    frame = growth.assign(
        unemployment=source["unemp"],
        bill_rate=source["tbilrate"],
        credit_spread=monthly_spread.groupby(quarters).mean(),
        log_gdp=100 * np.log(source["realgdp"]),
    )
    return frame.iloc[1:]  # the first quarter has no growth


def us_returns() -> pd.DataFrame:
    from arch.data import frenchdata

    factors = frenchdata.load()
    if factors.index.year.nunique() == 1:  # before version 9, arch takes months such as 192607 for nanoseconds
        factors.index = pd.to_datetime(factors.index.asi8.astype(str), format="%Y%m")
    frame = pd.DataFrame({"excess_return": factors["Mkt-RF"], "bill_rate": 12 * factors["RF"]})
    frame = frame.assign(default_spread=_credit_spread())
    return frame.to_period("M").rename_axis("date")


def us_daily() -> pd.DataFrame:
    from arch.data import nasdaq, sp500, wti

    prices = {
        "sp500": sp500.load()["Adj Close"],
        "nasdaq": nasdaq.load()["Adj Close"],
        "oil": wti.load()["DCOILWTICO"],
    }
    log_prices = 100 * np.log(pd.DataFrame(prices).dropna())
    returns = log_prices.diff().iloc[1:]
    return returns.rename_axis("date")


BUILDERS: dict[str, Callable[[], pd.DataFrame]] = {
    "us_macro": us_macro,
    "us_returns": us_returns,
    "us_daily": us_daily,
}
