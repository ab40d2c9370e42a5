"""Coverage studies from a design file."""

import inspect
import runpy
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from bayesqlp import _options, simulate
from bayesqlp._files import shipped, writable_folder, write_whole
from bayesqlp.errors import FileError, SpecificationError
from bayesqlp.results.exporting import csv_bytes
from bayesqlp.study.definition import build_model
from bayesqlp.study.outputs import figure_bytes
from bayesqlp.study.toml_file import Layout, locate, read_toml

_PROCESSES = (
    "gaussian_var",
    "persistent_var",
    "quantile_autoregression",
    "endogenous_volatility_svar",
    "heteroskedastic_svar",
    "simultaneous_svar",
    "heavy_tailed",
    "garch",
)
_LAYOUT: Layout = {
    "process": None,
    "model": None,
    "fit": None,
    "sample": None,
    "coverage": ("periods", "replications", "methods", "level", "seed"),
}


def _built_in(table: object) -> simulate.Process:
    """A process that wraps another has that one's table under ``process``."""
    if not isinstance(table, Mapping):
        raise SpecificationError('process must be a table, such as { name = "gaussian_var" }.')
    function = getattr(simulate, _options.choice("name in [process]", table.get("name"), _PROCESSES))
    arguments = {key: value for key, value in table.items() if key != "name"}
    _options.known_keys("entry in [process]", arguments, inspect.signature(function).parameters)
    if "process" in arguments:
        arguments["process"] = _built_in(arguments["process"])
    return function(**arguments)


def _own(reference: str) -> simulate.Process:
    """Code runs only when the command line names it, never because a design file does."""
    file, _, name = reference.rpartition(":")
    if not Path(file).is_file():
        raise FileError(f"--process must be FILE.py:NAME, and there is no file {file or reference}.")
    found = {key: value for key, value in runpy.run_path(file).items() if isinstance(value, simulate.Process)}
    if name not in found:
        raise SpecificationError(_options.unknown(f"bq.simulate.Process in {file}", name, found))
    return found[name]


def run(
    design: str, process: str | None, out: Path | None, overrides: Mapping[str, object]
) -> tuple[Path, simulate.CoverageStudy]:
    """Returns the folder that it wrote, and the study."""
    file = read_toml(locate(design, shipped("models") / "coverage"), ("title", "estimator"), _LAYOUT)
    tables = file.tables
    if "periods" not in tables["coverage"]:
        raise SpecificationError("[coverage] lacks periods, the length of each sample.")
    simulator = _built_in(tables["process"]) if process is None else _own(process)
    folder = writable_folder(out or Path("results") / file.path.stem)
    options = {
        "sample": tables["sample"],
        "fit": tables["fit"],
        "checkpoint": folder / "checkpoint",
        **tables["coverage"],
        **overrides,
    }
    study = _options.call(simulate.coverage, options, simulator, partial(build_model, file))
    write_whole(
        {
            folder / "coverage.csv": csv_bytes(study.table()),
            folder / "paths.csv": csv_bytes(study.paths()),
            folder / "coverage.png": figure_bytes(study.plot(), "png"),
        }
    )
    return folder, study
