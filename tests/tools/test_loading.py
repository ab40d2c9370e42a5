"""Loading a result whose class is known."""

import pytest
from helpers import qlp

import bayesqlp as bq


def test_a_file_of_another_class_is_refused(data, tmp_path):
    estimate = qlp(data).fit()
    path = tmp_path / "estimate.nc"
    estimate.save(path)
    for expected in (bq.QLPEstimate, bq.Estimate, bq.Result):
        assert bq.load(path, expected).irf().equals(estimate.irf())
    with pytest.raises(bq.FileError, match="class QLPEstimate, not QLPPosterior"):
        bq.load(path, bq.QLPPosterior)
    with pytest.raises(bq.SpecificationError, match="class of a result"):
        bq.load(path, "posterior")
