"""The part of a report that says whether the posterior can be trusted: its chains, and its hit rates."""

from dataclasses import replace
from typing import Protocol, cast

import pandas as pd

from bayesqlp._words import percent
from bayesqlp.results import chains, hits
from bayesqlp.results.base import Result
from bayesqlp.results.exhibits import Exhibit, Exhibits
from bayesqlp.results.responses import Responses


class _HasHitRates(Protocol):
    def hit_rates(self, level: float) -> pd.DataFrame: ...


def _of_chains(posterior: Result) -> Exhibits:
    if "r_hat" not in posterior.stored.arrays:
        return Exhibits(finding=["Convergence was not checked."])
    verdict = chains.convergence_sentences(posterior)
    caption = "Chains that have converged look like noise around one level."
    return Exhibits(figures=[Exhibit("chains", caption, chains.plot_chains(posterior))], finding=[verdict])


def _of_hit_rates(posterior: Result, level: float) -> Exhibits:
    if isinstance(posterior, Responses) and "coefficient" not in posterior.stored.arrays:
        return Exhibits()
    rates = cast(_HasHitRates, posterior).hit_rates(level)
    in_parts = rates[rates["group"] != "all"].dropna(subset="rate")  # a group may be empty
    outside = ~in_parts["rate"].between(in_parts["lower"], in_parts["upper"])
    verdict = (
        f"In parts of the sample, {outside.sum()} of {len(outside)} hit rates ({outside.mean():.0%}) lie outside their "
        f"range. Under a correct model, up to about {percent(round(1 - level, 6))} would."
    )
    caption = (
        "How often outcomes fell below their fitted quantiles. Misses in one half of the sample point to a break, and "
        "misses among shocks of one size to a response that is not linear."
    )
    parts = rates.groupby("state", sort=False) if "state" in rates else [("", rates)]
    figures = [
        Exhibit(
            f"hit_rates_{state}" if state else "hit_rates",
            f"In the {state} state. {caption}" if state else caption,
            hits.figure(own, level, posterior.stored.record, None),
        )
        for state, own in parts
    ]
    return Exhibits({"hit_rates": rates}, figures, finding=[verdict])


def check_exhibits(posterior: Result, level: float) -> Exhibits:
    """Their ``finding`` has a verdict on each."""
    of_chains = _of_chains(posterior)
    of_hit_rates = _of_hit_rates(posterior, level)
    return replace(of_chains + of_hit_rates, finding=[*of_chains.finding, *of_hit_rates.finding])
