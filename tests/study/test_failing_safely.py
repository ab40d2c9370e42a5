"""Interruptions, locked and damaged files, and absurd requests."""

import _thread
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest
from helpers import QUICK, ROOT, qlp

import bayesqlp as bq
from bayesqlp import _files
from bayesqlp.results import integrity
from bayesqlp.study.folders import write_run

RESPONSE = {"response": "y", "shock": "x", "lags": 1, "horizon": 1, "quantiles": 0.5}
SAMPLERS = {
    "check loss": lambda data: qlp(data, **RESPONSE),
    "tabulated": lambda data: bq.GQLP(data, **RESPONSE | {"horizon": 4}, smooth=bq.Smooth(1)),
    "moments": lambda data: bq.QuantileSVAR(data, **RESPONSE, variables=["x", "y"], criterion="gmm"),
    "horseshoe": lambda data: qlp(data, **RESPONSE, controls={"y": [2, 3]}, priors={"controls": "horseshoe"}),
    "monotone": lambda data: bq.SQVAR(data, variables=["y"], knots=1),
}


@pytest.mark.filterwarnings("ignore:Under the horseshoe")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("name", SAMPLERS)
def test_ctrl_c_stops_the_chains_themselves_and_the_next_run_is_whole(data, name, n_jobs):
    model = SAMPLERS[name](data)
    before = model.sample(**QUICK).coefficients()
    timer = threading.Timer(0.3, _thread.interrupt_main)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores the signal
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            model.sample(tune=2 * 10**8, n_jobs=n_jobs, seed=1)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    for _ in range(50):  # until the process is idle
        used = time.process_time()
        time.sleep(0.1)
        if time.process_time() - used < 0.01:
            break
    else:
        pytest.fail("The chains are still running.")
    assert model.sample(**QUICK).coefficients().equals(before)


@pytest.mark.skipif(sys.platform == "win32", reason="signals differ")
def test_the_command_ends_even_inside_code_that_ignores_signals():
    program = (
        "import hashlib\nfrom bayesqlp.study.stopping import stoppable\nwith stoppable():\n"
        "    print('started', flush=True)\n    hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(0.1)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 143 and process.stderr.read().count(b"Interrupted") == 1


@pytest.mark.parametrize("options", [{"tune": 10**10}, {"thin": 10**7}])
def test_absurd_chains_are_refused(data, options):
    with pytest.raises(bq.SpecificationError, match="more than the limit of 1,000,000,000"):
        qlp(data).sample(**options)


def test_absurd_counts_are_refused(data):
    model = qlp(data)
    requests = [
        lambda: model.sample(chains=10**5),
        lambda: model.placebo(replications=10**9),
        lambda: bq.GQLP(data, **RESPONSE, grid=10**9),
    ]
    for request in requests:
        with pytest.raises(bq.SpecificationError, match="more than the limit"):
            request()


def test_any_zeroed_stretch_of_a_saved_result_is_noticed(data, tmp_path):
    path = tmp_path / "result.nc"
    qlp(data, **RESPONSE).fit().save(path)
    whole = path.read_bytes()
    for start in [*range(0, len(whole) - 600, 512), len(whole) - 512]:
        damaged = whole[:start] + bytes(512) + whole[start + 512 :]
        if damaged != whole:
            path.write_bytes(damaged)
            with pytest.raises(bq.FileError, match="damaged"):
                bq.load(path)


def test_a_damaged_file_of_format_1_does_not_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(integrity, "_SECONDS_TO_READ", 2)
    whole = (ROOT / "tests" / "files" / "v1" / "qlp_posterior.nc").read_bytes()
    start = whole.index(b"GCOL") + 16  # HDF5's heap of strings, in which an empty entry makes it loop
    (tmp_path / "old.nc").write_bytes(whole[:start] + bytes(512) + whole[start + 512 :])
    with pytest.raises(bq.FileError, match="damaged"):
        bq.load(tmp_path / "old.nc")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("failure", [PermissionError(13, "in use"), KeyboardInterrupt()])
@pytest.mark.parametrize("move", range(5))
def test_a_failure_at_any_move_leaves_all_the_earlier_files(tmp_path, monkeypatch, move, failure):
    earlier = {"a": b"old", "b": b"old"}
    _files.write_whole({tmp_path / name: content for name, content in earlier.items()})
    replace, moves = Path.replace, iter(range(99))

    def locked(source, target):
        if next(moves) == move:
            raise failure
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises((bq.FileError, KeyboardInterrupt)) as caught:
        _files.write_whole({tmp_path / name: b"new" for name in "abc"})
    assert contents(tmp_path) == earlier
    assert caught.type is KeyboardInterrupt or "all are those of the earlier run" in str(caught.value)


def test_a_move_that_cannot_be_undone_is_named_and_the_others_are(tmp_path, monkeypatch):
    _files.write_whole({tmp_path / name: b"old" for name in "ab"})
    replace = Path.replace

    def locked(source, target):
        if Path(target).name == "b":
            raise PermissionError(13, "in use")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(bq.FileError, match=r"the earlier \S*b is at \S*-b"):
        _files.write_whole({tmp_path / name: b"new" for name in "ab"})
    assert list(contents(tmp_path).values()) == [b"old", b"old"] and (tmp_path / "a").is_file()


def test_a_sound_old_file_opens_where_no_process_can_try_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    monkeypatch.setattr(integrity, "_readable", set())
    with pytest.warns(bq.BayesQLPWarning, match="no process could be started"):
        assert len(bq.load(ROOT / "tests" / "files" / "v1" / "qlp_posterior.nc").irf())


def test_a_rerun_sets_aside_what_only_the_earlier_run_wrote_and_leaves_the_users_files(tmp_path):
    write_run(tmp_path, dict.fromkeys(["report.html", "irf.csv", "backtest.nc", "forecast.csv"], b"old"))
    (tmp_path / "forecast.csv").write_bytes(b"edited")
    with pytest.warns(bq.BayesQLPWarning, match="now in"), pytest.warns(bq.BayesQLPWarning, match="holds forecast.csv"):
        write_run(tmp_path, dict.fromkeys(["report.html", "irf.csv"], b"new"))
    assert set(contents(tmp_path)) == {"report.html", "irf.csv", "forecast.csv"}
    assert contents(tmp_path / "earlier_1") == {"backtest.nc": b"old"}


def test_excel_gets_control_characters_and_error_names_as_text(tmp_path):
    import openpyxl

    bq.export(pd.DataFrame({"na\x01me": ["#N/A", "a\x07b"], "#REF!": [1, 2]}), tmp_path / "t.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active.iter_rows() for cell in row]
    assert [cell.value for cell in cells if cell.data_type == "s"] == ["na\u2401me", "#REF!", "#N/A", "a\u2407b"]
