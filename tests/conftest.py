import gc
import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from helpers import run_command
from hypothesis import settings

import bayesqlp as bq

matplotlib.use("Agg")
gc.set_threshold(100_000)  # compilers and figures make many objects, and searching them for garbage is slow
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    """What the developer has downloaded is of another vintage than the tests expect."""
    monkeypatch.setenv("BAYESQLP_CACHE", str(tmp_path / "cache"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def paper_data():
    """Loads a paper's data set, or skips: those files may not be redistributed."""

    def load(name, **options):
        if not bq.datasets.available(name):
            pytest.skip(f"{name}.csv is not in the folder that BAYESQLP_DATA names")
        return bq.datasets.load(name, **options)

    return load


@pytest.fixture(scope="session")
def data_file():
    """The path of a file beside the papers' data that the catalogue does not list."""

    def find(name):
        path = Path(os.environ.get("BAYESQLP_DATA", "missing")) / name
        if not path.is_file():
            pytest.skip(f"{name} is not in the folder that BAYESQLP_DATA names")
        return path

    return find


@pytest.fixture(scope="session")
def reference():
    """Loads a table of independent solvers' results from the folder beside the papers' data."""

    def load(name):
        path = Path(os.environ.get("BAYESQLP_DATA", "missing")).parent / "reference" / name
        if not path.is_file():
            pytest.skip(f"reference/{name} is not beside the folder that BAYESQLP_DATA names")
        return pd.read_csv(path)

    return load


@pytest.fixture
def raw():
    folder = Path(os.environ.get("BAYESQLP_DATA", "missing")).parent / "raw_files"
    if not folder.is_dir():
        pytest.skip("raw_files is not beside the folder that BAYESQLP_DATA names")
    return folder


@pytest.fixture
def read(tmp_path):
    def through_a_file(content, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return bq.read(tmp_path / "data", **options)

    return through_a_file


@pytest.fixture
def data():
    """A quarterly Gaussian VAR whose response to x is known."""

    frame = bq.simulate.gaussian_var().sample(200, seed=3)
    return frame.set_axis(pd.period_range("1970Q1", periods=200, freq="Q"))


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return run_command


@pytest.fixture
def interpreted():
    """A few evaluations of a graph take less time than compiling it."""
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield
