"""Whether a change leaves every draw, sentence and figure as another checkout has it.

    python benchmarks/same_as_release.py CHECKOUT FOLDER [programs] [samplers] [studies]

The tests' guard keeps a few numbers of each answer. This compares whole files, which both trees write on this machine:
those of the guard's programs, of PyMC's samplers, and of the shipped studies at full size. What CHECKOUT wrote into
FOLDER is kept for later runs.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

ROOT = Path(__file__).parent.parent
TOLERANCE = 1e-7  # of an array's largest number
# R-hat ranks the draws' distances from their median, and rounding decides between the two nearest, which are tied.
R_HAT_TOLERANCE = 1e-3


def write_programs(out: Path) -> None:
    from release import programs

    for name, (_, fit, sample) in programs.MODELS.items():
        for method, options, run in (("fit", fit, programs.fitted), ("sample", sample, programs.sampled)):
            if options is None:
                continue
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = run(name)
                summary = result.summary()
            result.save(out / f"{method}-{name}.nc")
            warned = sorted(
                {f"{each.category.__name__}: {each.message}" for each in caught if "bayesqlp" in str(each.category)}
            )
            (out / f"{method}-{name}.txt").write_text("\n".join([summary, *warned]), encoding="utf-8")
    for estimator in programs.STUDIES:
        (out / estimator).mkdir()
        programs.run_study(estimator, out / estimator)


def write_samplers(out: Path) -> None:
    from release import programs

    import bayesqlp as bq

    short = {"draws": 10, "tune": 10, "chains": 2, "seed": 1, "n_jobs": 1, "check": False}
    models = {
        "qlp": (programs.qlp(horizon=4, lags=1, quantiles=0.1, smooth=bq.Smooth("hyperprior")), "lte-pymc"),
        "student": (programs.qlp(horizon=1, lags=1, priors={"irf": bq.Prior("StudentT", nu=4)}), "lte-pymc"),
        "noncrossing": (programs.qlp(horizon=1, lags=1, noncrossing=True, knots=0, quantile_grid=6), "lte-pymc"),
        "qlpi": (programs.qlpi(horizon=1), "lte-pymc"),
        "gqlp": (programs.gqlp(horizon=2), "lte-literal"),
        "svar": (programs.svar(lags=1, horizon=1, quantiles=0.5, criterion="gmm"), "lte-pymc"),
        "ivxqr": (programs.ivxqr(quantiles=0.5, criterion="laplace"), "nuts"),
        "sqvar": (programs.sqvar(lags=1, knots=0), "lte-pymc"),
    }
    for name, (model, sampler) in models.items():
        model.sample(sampler=sampler, **short).save(out / f"{name}.nc")


def write_studies(out: Path) -> None:
    from helpers import run_command

    for path in sorted((ROOT / "tests" / "release" / "studies").glob("*.toml")):
        if "[coverage]" not in path.read_text(encoding="utf-8"):
            status, printed = run_command("run", path, "--out", out / path.stem, "--seed", 1)
            if status:
                raise SystemExit(printed)


PARTS = {"programs": write_programs, "samplers": write_samplers, "studies": write_studies}


def array_gap(old: np.ndarray, new: np.ndarray) -> float:
    """The largest difference, relative to the largest number."""
    if old.shape != new.shape:
        return np.inf
    if old.dtype.kind != "f":
        return 0.0 if np.array_equal(old, new) else np.inf
    finite = np.isfinite(old)
    if not np.array_equal(old[~finite], new[~finite], equal_nan=True):
        return np.inf
    return float(np.abs(old[finite] - new[finite]).max(initial=0) / np.abs(old[finite]).max(initial=1e-3))


def saved_gaps(old: Path, new: Path) -> Iterator[tuple[str, float]]:
    with xr.open_datatree(old, engine="h5netcdf") as before, xr.open_datatree(new, engine="h5netcdf") as after:
        records = [json.loads(tree["bayesqlp"].attrs["record"]) for tree in (before, after)]
        for entry in records[0].keys() - {"versions"}:
            yield entry, 0.0 if records[0][entry] == records[1][entry] else np.inf
        yield "kind", 0.0 if before["bayesqlp"].attrs["kind"] == after["bayesqlp"].attrs["kind"] else np.inf
        for group, node in before.children.items():
            for name, values in node.variables.items():
                other = after[group].variables.get(name)
                alike = other is not None and other.dims == values.dims
                yield f"{group}/{name}", array_gap(values.to_numpy(), other.to_numpy()) if alike else np.inf


def gaps(old: Path, new: Path) -> Iterator[tuple[str, float]]:
    if not new.exists():
        yield "file", np.inf
    elif old.suffix == ".nc":
        yield from saved_gaps(old, new)
    elif old.suffix == ".csv":
        before, after = pd.read_csv(old), pd.read_csv(new)
        yield from ((name, array_gap(before[name].to_numpy(), after[name].to_numpy())) for name in before)
    elif old.suffix == ".png":
        before, after = plt.imread(old), plt.imread(new)
        yield "pixels", float(np.mean(np.abs(before - after) > 0.1)) if before.shape == after.shape else np.inf
    elif old.suffix in (".txt", ".tex", ".html"):
        before, after = (re.sub(r"base64,[^\"]+", "", path.read_text(encoding="utf-8")) for path in (old, new))
        yield "text", 0.0 if before == after else np.inf


def tolerance(file: str, name: str) -> float:
    return R_HAT_TOLERANCE if name.endswith("r_hat") else TOLERANCE


def write(tree: Path, part: str, out: Path) -> None:
    """Have the package in ``tree`` write a part's files, in a process of its own."""
    scratch = out.with_name(f"{out.name}-unfinished")
    for folder in (out, scratch):
        shutil.rmtree(folder, ignore_errors=True)
    scratch.mkdir(parents=True)
    paths = os.pathsep.join([str(tree), str(ROOT / "tests")])
    subprocess.run(
        [sys.executable, __file__, "--write", part, scratch], env=os.environ | {"PYTHONPATH": paths}, check=True
    )
    scratch.rename(out)


def main(checkout: str, folder: str, *parts: str) -> None:
    differing = 0
    for part in parts or PARTS:
        old, new = Path(folder, f"{part}-checkout"), Path(folder, f"{part}-here")
        if not old.exists():
            write(Path(checkout), part, old)
        write(ROOT, part, new)
        files = sorted(path.relative_to(old) for path in old.rglob("*.*"))
        found = {(str(file), name): gap for file in files for name, gap in gaps(old / file, new / file)}
        beyond = {place: gap for place, gap in found.items() if not gap <= tolerance(*place)}
        for (file, name), gap in beyond.items():
            print(f"{file}: {name} differs by {gap:.1e}")
        largest = max(gap for place, gap in found.items() if place not in beyond and tolerance(*place) == TOLERANCE)
        print(
            f"{part}: {len(beyond)} of {len(found)} items in {len(files)} files differ; others agree to {largest:.0e}."
        )
        differing += len(beyond)
    sys.exit(int(differing > 0))


if __name__ == "__main__":
    if sys.argv[1] == "--write":
        warnings.simplefilter("ignore")
        PARTS[sys.argv[2]](Path(sys.argv[3]))
    else:
        main(*sys.argv[1:])
