"""Models of different kinds in one table of robustness."""

import pytest
from helpers import qlp

import bayesqlp as bq


def test_a_model_without_states_keeps_its_column_beside_one_with_them(data):
    plain = qlp(data, quantiles=0.5)
    table = bq.robustness({"plain": plain, "by state": plain.replace(state="y")}).table(horizons=2)
    assert table["plain"].dropna().tolist() == [plain.fit().irf()["estimate"][2]]
    assert table["by state"].count() == 3


def test_an_estimator_without_an_ordering_is_named(data):
    with pytest.raises(bq.SpecificationError, match="IVXQR has no responses with lags"):
        bq.robustness(bq.IVXQR(data, response="y", predictors="x"))
