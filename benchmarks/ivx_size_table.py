"""Simulates the table from which IVXQR chooses delta, by Lee's (2016) equation (2.10), and writes it to the package.

For each endogeneity lambda, it holds the persistence c below which a nominal 5% t-test rejects at most 6%.
"""

import numpy as np
import pandas as pd
from common import HERE
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

STEPS, PATHS, BOUND = 2000, 20_000, 0.06
PERSISTENCE = np.concatenate([[0], -np.geomspace(1, 256, 17)])
ENDOGENEITY = np.linspace(0, 1, 21)


def unit_root_t_ratios(rng: np.random.Generator) -> np.ndarray:
    """eta(c) for a thousand demeaned Ornstein-Uhlenbeck paths, (c, path)."""
    noise, ratios = rng.standard_normal((1000, STEPS)), []
    for c in PERSISTENCE:
        lagged = lfilter([0, 1], [1, -(1 + c / STEPS)], noise)
        lagged -= lagged.mean(axis=1, keepdims=True)
        ratios.append(np.sum(lagged * noise, axis=1) / np.sqrt(np.sum(lagged**2, axis=1)))
    return np.array(ratios)


def main() -> None:
    rng, z = np.random.default_rng(2016), ndtri(0.975)
    eta = np.hstack([unit_root_t_ratios(rng) for _ in range(PATHS // 1000)])
    chosen = []
    for value in ENDOGENEITY:
        rest = np.sqrt(max(1 - value**2, 0.01))
        sizes = np.mean(ndtr((-z - value * eta) / rest) + ndtr((-z + value * eta) / rest), axis=1)
        falling = np.maximum.accumulate(sizes[::-1])
        chosen.append(np.interp(BOUND, falling, PERSISTENCE[::-1]))
    table = pd.DataFrame({"endogeneity": ENDOGENEITY, "c": np.minimum.accumulate(chosen)})
    table.to_csv(HERE.parent / "bayesqlp" / "estimators" / "ivxqr" / "size_table.csv", index=False, float_format="%.2f")
    print(table.round(2).to_string(index=False))


if __name__ == "__main__":
    main()
