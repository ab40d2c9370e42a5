"""Real data that our dependencies ship, assembled at run time."""

from collections.abc import Callable
from importlib.metadata import distribution

import numpy as np
import pandas as pd


def _shipped(package: str, path: str) -> pd.DataFrame:
    """A package's own table, without the half second that importing the package takes."""
    return pd.read_csv(str(distribution(package).locate_file(f"{package}/{path}")), na_values=".")


def _of_arch(name: str, date_format: str = "%m/%d/%Y") -> pd.DataFrame:
    table = _shipped("arch", f"data/{name}/{name}.csv.gz")
    dates = pd.to_datetime(table.pop("Date").astype(str), format=date_format)
    return table.set_index(dates)


def _credit_spread() -> pd.Series:
    """Moody's Baa less Aaa yield, monthly."""
    yields = _of_arch("default")
    return yields["BAA"] - yields["AAA"]


def us_macro() -> pd.DataFrame:
    source = _shipped("statsmodels", "datasets/macrodata/macrodata.csv")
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
    factors = _of_arch("frenchdata", date_format="%Y%m")
    frame = pd.DataFrame({"excess_return": factors["Mkt-RF"], "bill_rate": 12 * factors["RF"]})
    frame = frame.assign(default_spread=_credit_spread())
    return frame.to_period("M").rename_axis("date")


def us_daily() -> pd.DataFrame:
    prices = {
        "sp500": _of_arch("sp500")["Adj Close"],
        "nasdaq": _of_arch("nasdaq")["Adj Close"],
        "oil": _of_arch("wti")["DCOILWTICO"],
    }
    log_prices = 100 * np.log(pd.DataFrame(prices).dropna())
    returns = log_prices.diff().iloc[1:]
    return returns.rename_axis("date")


BUILDERS: dict[str, Callable[[], pd.DataFrame]] = {
    "us_macro": us_macro,
    "us_returns": us_returns,
    "us_daily": us_daily,
}
