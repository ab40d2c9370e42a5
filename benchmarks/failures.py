"""How soon bad input and interruptions end, under a cap of 4 GB of address space: python benchmarks/failures.py

It needs Linux. Each case is a process of its own, and its time includes starting that. Run it twice, to compile first.
"""

import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import openpyxl
import pandas as pd
from common import HERE, publish, show

import bayesqlp as bq

COMMAND = [sys.executable, "-m", "bayesqlp"]
STUDY = """[data]\ndataset = "us_macro"\n[model]\nresponse = "gdp_growth"\nshock = "credit_spread"\nhorizon = 4\n"""
ROWS = [
    ["date", "x"],
    *([str(date), row % 7] for row, date in enumerate(pd.period_range("1980", periods=40, freq="Q"))),
]
ABSURD = {
    "tune": "[sample]\ntune = 10000000000",
    "draws": "[sample]\ndraws = 10000000000",
    "lags": "lags = 1000000000",
    "bootstrap": '[fit]\nbands = "block_bootstrap"\nreplications = 10000000000',
    "placebos": "[placebo]\nreplications = 10000000000",
}
LONG = {
    "chains": "[sample]\ntune = 900000000",
    "bootstrap": '[fit]\nbands = "block_bootstrap"\nreplications = 2000000',
    "placebos": "[placebo]\nreplications = 100000",
}


def cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (4_000_000_000, 4_000_000_000))


def ended(arguments: list[str], stop: signal.Signals | None = None) -> dict[str, object]:
    """From the start, or from the ``stop`` signal."""
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, preexec_fn=cap)
    if stop is not None:
        time.sleep(8)
        process.send_signal(stop)
    start = time.perf_counter()
    printed = process.communicate(timeout=120)[1].strip().splitlines() or [""]
    return {"seconds": time.perf_counter() - start, "status": process.returncode, "said": printed[-1][:90]}


def study(text: str) -> list[str]:
    Path("study.toml").write_text(STUDY + text)
    return [*COMMAND, "run", "study.toml", "--out", "out"]


def stray_cell(place: str) -> list[str]:
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active[place] = "stray"
    book.save(f"{place}.xlsx")
    return [*COMMAND, "init", f"{place}.xlsx"]


def blank_lines(name: str, after: str) -> list[str]:
    Path(f"{name}.csv").write_text("".join(f"{date},{x}\n" for date, x in ROWS) + "\n" * 45_000_000 + after)
    return [*COMMAND, "init", f"{name}.csv"]


def zeroed(path: Path) -> list[str]:
    whole = path.read_bytes()
    start = whole.index(b"GCOL") + 16
    Path("damaged.nc").write_bytes(whole[:start] + bytes(512) + whole[start + 512 :])
    return [sys.executable, "-c", "import bayesqlp; bayesqlp.load('damaged.nc')"]


def silent_publisher() -> dict[str, object]:
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/"
        program = (
            "from bayesqlp.data import catalogue, download\n"
            f"download.publishers()['fred']['address'] = {address!r}\n"
            "catalogue.download('fred:GDP')"
        )
        return ended([sys.executable, "-c", program])


def main() -> None:
    cases = {f"A stray cell in {place}": ended(stray_cell(place)) for place in ("A1048576", "Z1048576", "XFD1048576")}
    cases["45 million blank lines"] = ended(blank_lines("blank", ""))
    cases["The same, and a stray cell"] = ended(blank_lines("stray", "x"))
    bq.QLP(bq.datasets.load("us_macro"), response="gdp_growth", shock="bill_rate").sample(seed=1).save("new.nc")
    cases["A damaged result"] = ended(zeroed(Path("new.nc")))
    cases["The same in format 1"] = ended(zeroed(HERE.parent / "tests" / "files" / "v1" / "qlp_posterior.nc"))
    cases["A publisher that never answers"] = silent_publisher()
    cases |= {f"Absurd {name}": ended(study(text)) for name, text in ABSURD.items()}
    for name, text in LONG.items():
        cases[f"Ctrl-C in {name}"] = ended([*study(text), "--jobs", "1"], signal.SIGINT)
        cases[f"SIGTERM in parallel {name}"] = ended(study(text), signal.SIGTERM)
    Path("out/irf.csv").mkdir()
    cases["An output that cannot be replaced"] = ended(study(""))
    table = pd.DataFrame(cases).T.rename_axis("case").reset_index()
    show("Failures", table)
    publish("failures", table.drop(columns="said").infer_objects())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ |= {"BAYESQLP_CACHE": folder, "no_proxy": "127.0.0.1"}
        os.chdir(folder)
        main()
