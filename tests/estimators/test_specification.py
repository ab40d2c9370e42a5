"""Specifications never change, and hand over plain data."""

import copy
import dataclasses
import inspect
import pickle

import pytest

import bayesqlp as bq
from bayesqlp.estimators.common.estimator import Estimator

SHOCK = {"response": "y", "shock": "x", "lags": 1, "horizon": 2}
ARGUMENTS = {
    bq.QLP: SHOCK,
    bq.QLPI: SHOCK | {"instrument": "z"},
    bq.GQLP: SHOCK,
    bq.QuantileSVAR: SHOCK | {"variables": ["y", "x"]},
    bq.IVXQR: {"response": "y", "predictors": "x"},
    bq.SQVAR: {"variables": ["y", "x"]},
    bq.PanelQLP: SHOCK | {"unit": "unit"},
}

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.CoverageWarning")


@pytest.fixture(params=ARGUMENTS, ids=lambda estimator: estimator.__name__)
def model(request, data):
    data = data.assign(z=data["x"] + data["y"].shift(3), unit=[1, 2] * 100)
    if request.param is bq.PanelQLP:
        data = data.set_axis(data.index[:100].repeat(2))
    return request.param(data, quantiles=0.5, **ARGUMENTS[request.param])


def parts(value):
    yield value
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from parts(item)


def test_a_problem_is_frozen_and_does_not_hold_its_model(model):
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.problem.inputs = None
    assert not [part for part in parts(model.problem) if isinstance(part, Estimator) or inspect.isroutine(part)]


def test_a_model_cannot_be_changed_but_can_be_copied(model):
    for name in ("quantiles", "problem", "anything"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(model, name, None)
    for again in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model), model.replace()):
        assert again.fit(seed=1).coefficients().equals(model.fit(seed=1).coefficients())


def test_a_replaced_model_does_not_keep_the_solution(model):
    assert set(model.fit(seed=1).coefficients()["tau"]) == {0.5}
    assert set(model.replace(quantiles=0.4).fit(seed=1).coefficients()["tau"]) == {0.4}
