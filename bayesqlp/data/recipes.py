"""How each of the papers' data sets is made from its publishers' tables. ``data/assembly.toml`` names those."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesqlp.data.merging import aggregated
from bayesqlp.data.panel_layouts import UNIT, long_from_wide
from bayesqlp.data.table import on_calendar, period_name

Parts: TypeAlias = Mapping[str, pd.DataFrame]

_FRED_MD = {
    "INDPRO": "indpro", "PCEPI": "pcepi", "CPIAUCSL": "cpi", "FEDFUNDS": "fedfunds", "UNRATE": "unrate", "GS1": "gs1",
    "GS10": "gs10", "BAA": "baa", "PAYEMS": "payems", "S&P 500": "sp500", "VIXCLSx": "vix",
}  # fmt: skip
_PORTFOLIOS = {
    "SMALL LoPRIOR": "small_lo", "ME1 PRIOR2": "small_mid", "SMALL HiPRIOR": "small_hi",
    "BIG LoPRIOR": "big_lo", "ME2 PRIOR2": "big_mid", "BIG HiPRIOR": "big_hi",
}  # fmt: skip


def _renamed(table: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """``assembly.toml`` demands those that the catalogue lists. The others come along if they are there."""
    return table.filter(list(names)).rename(columns=names)


def _log_change(values: pd.Series) -> pd.Series:
    return np.log(values).diff()


def _us_gar(parts: Parts) -> pd.DataFrame:
    nfci = parts["nfci"]["NFCI"]
    if period_name(nfci.index) != "quarter":
        nfci = aggregated(nfci, "mean", "Q")
    return pd.DataFrame({"gdp_growth": parts["growth"]["A191RL1Q225SBEA"], "nfci": nfci}).dropna()


def _us_monetary_iv(parts: Parts) -> pd.DataFrame:
    macro = parts["macro"][["ff", "logip", "logcpi", "ebp", "gs1"]]
    return macro.join(parts["surprises"][["ff4_tc", "mp1_tc"]])


def _us_credit_risk(parts: Parts) -> pd.DataFrame:
    return _renamed(parts["fred_md"], _FRED_MD).join(parts["premium"][["gz_spread", "ebp"]], how="inner")


def _us_sp500(parts: Parts) -> pd.DataFrame:
    return _renamed(parts["index"], {"Close": "close"})


def _us_romer(parts: Parts) -> pd.DataFrame:
    macro = _renamed(parts["fred_md"], _FRED_MD).filter(["payems", "cpi", "indpro", "unrate", "fedfunds"])
    return parts["shocks"].join(macro)


def _us_return_predictors(parts: Parts) -> pd.DataFrame:
    table = on_calendar(parts["predictors"])
    index, dividends, earnings = (np.log(table[name]) for name in ("Index", "D12", "E12"))
    columns = {
        "exret": index.diff() - np.log1p(table["Rfree"]),
        "dp": dividends - index,
        "ep": earnings - index,
        "bm": table["b/m"],
        "ntis": table["ntis"],
        "de": dividends - earnings,
        "tbl": table["tbl"],
        "dfy": table["BAA"] - table["AAA"],
        "tms": table["lty"] - table["tbl"],
    }
    return pd.DataFrame(columns)


def _us_size_momentum(parts: Parts) -> pd.DataFrame:
    return _renamed(parts["portfolios"], _PORTFOLIOS)


def _by_country(table: pd.DataFrame, variable: str) -> pd.Series:
    countries = table.filter(regex="^[A-Z]{3}$")
    return long_from_wide(countries, variable).set_index(UNIT, append=True)[variable]


def _oecd_gar(parts: Parts) -> pd.DataFrame:
    table = pd.concat([_by_country(parts[name], name) for name in ("gdp_growth", "fci", "term_spread")], axis=1)
    paths = table["fci"].unstack("date")
    shares_its_index = paths.duplicated(keep=False).astype(int)
    table = table.reset_index(UNIT).rename(columns={UNIT: "iso"}).sort_index()
    return table.assign(fci_shared=table["iso"].map(shares_its_index))


def _jst(parts: Parts) -> pd.DataFrame:
    def with_rates(country: pd.DataFrame) -> pd.DataFrame:
        country = on_calendar(country)
        return country.assign(
            gdp_growth=100 * _log_change(country["rgdpbarro"]),
            inflation=100 * _log_change(country["cpi"]),
            credit_to_gdp=100 * country["tloans"] / country["gdp"],
            d_stir=country["stir"].diff(),
        )

    return pd.concat([with_rates(country) for _, country in parts["database"].groupby("iso")])


def _ea_ciss(parts: Parts) -> pd.DataFrame:
    table = on_calendar(parts["euro_area"])
    columns = {
        "financial_cycle": table["SRI"],
        "inflation": 400 * _log_change(table["HICP"]),
        "gdp_growth": 400 * _log_change(table["REALGDP"]),
        "ciss": table["CISS"],
        "short_rate": table["OIS3M"],
        "commodity_inflation": 400 * _log_change(table["SPGSCISADJ"]),
    }
    return pd.DataFrame(columns)


def _as_it_is(parts: Parts) -> pd.DataFrame:
    (table,) = parts.values()
    return table


RECIPES: Mapping[str, Callable[[Parts], pd.DataFrame]] = {
    "us_gar_quarterly": _us_gar,
    "us_monetary_iv_monthly": _us_monetary_iv,
    "us_credit_risk_monthly": _us_credit_risk,
    "us_sp500_daily": _us_sp500,
    "us_romer_monthly": _us_romer,
    "us_return_predictors_1927_2005_monthly": _us_return_predictors,
    "us_size_momentum_daily": _us_size_momentum,
    "oecd_gar_quarterly": _oecd_gar,
    "jst_r6_annual": _jst,
    "ea_ciss_quarterly": _ea_ciss,
    "dy2012_volatility_daily": _as_it_is,
    "cgs2021_swaps_daily": _as_it_is,
}
