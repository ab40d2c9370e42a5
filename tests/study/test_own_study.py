"""From users' files to a report, and what is left after a failure."""

import http.server
import shlex
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, blocks

import bayesqlp as bq
from bayesqlp.data import download
from bayesqlp.study.definition import Study

QUICK = (
    '[model]\nresponse = "y"\nshock = "x"\nlags = 1\nhorizon = 1\nquantiles = 0.5\n[sample]\ncheck = false\nthin = 1\n'
)


@pytest.mark.filterwarnings("ignore:.*p-values decide nothing")  # its backtest is short
def test_from_a_workbook_to_a_report_without_python(command, tmp_path, data):
    data.to_timestamp().rename(columns={"y": 'GDP "real"'}).to_excel(tmp_path / "my data.xlsx")
    assert command("init", "my data.xlsx")[0] == 0 and "exists already" in command("init", "my data.xlsx")[1]
    status, printed = command("check", "my data.toml")
    assert status == 0 and "200 quarters, from 1970Q1 to 2019Q4" in printed and "shock='x'" in printed
    text = (tmp_path / "my data.toml").read_text().replace("# export", "export").replace("horizon = 12", "horizon = 2")
    text = text.replace("# [forecast]", "[forecast]").replace("# [backtest]", "[backtest]\nstep = 20")
    (tmp_path / "my data.toml").write_text(text, encoding="utf-16")
    assert command("run", "my data", "--out", "out", "--jobs", "1")[0] == 0
    sheets = pd.read_excel(tmp_path / "out" / "tables.xlsx", sheet_name=None)
    np.testing.assert_allclose(sheets["irf"]["upper"], pd.read_csv(tmp_path / "out" / "irf.csv")["upper"])
    assert {"forecast_risk", "backtest_scores"} <= set(sheets) and (tmp_path / "out" / "irf.tex").is_file()
    assert "Backtest: 5 frequentist forecasts" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_files_are_merged_aggregated_and_transformed(tmp_path):
    quarters, days = pd.period_range("2000Q1", periods=6, freq="Q"), pd.bdate_range("2000-01-03", "2001-05-15")
    level = pd.Series(100 * np.exp(np.arange(6.0) ** 2 / 100), quarters, name="gdp")
    (tmp_path / "q.csv").write_text(level.to_csv(index_label="date").replace("\n", "\nTransform:,6\n", 1))
    daily = pd.Series(days.quarter, days, float, "gdp").mask(days == "2000-07-04")
    daily.to_csv(tmp_path / "d.csv", na_rep=".")
    text = """
        [data]
        file = "q.csv"
        merge = [{ file = "d.csv", aggregate = "mean", prefix = "d_" }]
        start = "2000Q3"
        [transform]
        a = { column = "gdp", growth = "annualised" }
        b = { column = "gdp", growth = "year_on_year" }
        c = { column = "gdp", code = "file" }
        d = { column = "a", minus = "d_gdp", lag = 1 }
    """
    (tmp_path / "s.toml").write_text(text)
    found = Study.open(str(tmp_path / "s.toml")).data()[0]
    expected = [[3, 4, 1, np.nan], [12, 20, 28, 36], [np.nan, np.nan, 16, 24], [0.02] * 4, [2, 9, 16, 27]]
    np.testing.assert_allclose(found[["d_gdp", *"abcd"]].T, expected)
    for cut, message in [
        (', prefix = "d_"', "both have a column 'gdp'"),
        (', aggregate = "mean"', "set its aggregate"),
    ]:
        (tmp_path / "s.toml").write_text(text.replace(cut, ""))
        with pytest.raises(bq.DataError, match=message):
            Study.open(str(tmp_path / "s.toml")).data()


@pytest.fixture
def publisher(monkeypatch, tmp_path):
    """FRED, on loopback."""
    pages, asked = {"/GDP": b"observation_date,GDP\n2000-01-01,1.5\n2000-04-01,2.5\n", "/PAGE": b"<html>"}, []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200 if self.path in (*pages, "/CUT") else 404)
            self.send_header("Content-Length", len(pages.get(self.path, b"")) + 99 * (self.path == "/CUT"))
            self.end_headers()
            self.wfile.write(pages.get(self.path, b""))

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setitem(download.publishers()["fred"], "address", f"http://127.0.0.1:{server.server_port}/{{}}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("BAYESQLP_CACHE", str(tmp_path / "cache"))
        yield pages, asked
        server.shutdown()


def test_downloads_happen_only_on_request_and_are_cached(command, publisher, tmp_path):
    pages, asked = publisher
    assert "us_macro" in command("data")[1]
    with pytest.raises(bq.FileError, match="Run: bayesqlp data fred:GDP"):
        bq.datasets.load("fred:GDP")
    assert asked == [] and command("data", "fred:GDP")[0] == command("data", "fred:GDP")[0] == 0 and asked == ["/GDP"]
    pages["/GDP"] = b"<html>"
    for name, message in [
        ("GDP", "did not send a table"),
        ("NONE", "Not Found"),
        ("CUT", "broke off"),
        ("../x", "must look like"),
    ]:
        status, printed = command("data", f"fred:{name}", "--refresh")
        assert status == 1 and message in printed
    assert bq.datasets.load("fred:GDP").loc["2000Q2", "GDP"] == 2.5 and len(list((tmp_path / "cache").iterdir())) == 1


@pytest.fixture
def earlier(tmp_path, data):
    """A study, and a check that the results of an earlier run are as they were."""
    data.rename_axis("date").to_csv(tmp_path / "data.csv")
    (tmp_path / "own.toml").write_text(f'[data]\nfile = "data.csv"\n{QUICK}')
    (tmp_path / "out").mkdir()
    files = dict.fromkeys(["irf.csv", "posterior.nc", "report.html"], b"earlier")
    for name, content in files.items():
        (tmp_path / "out" / name).write_bytes(content)
    return lambda: {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == files


def test_a_disk_that_fills_at_the_last_file_keeps_the_earlier_run(command, earlier, monkeypatch, tmp_path):
    def sync(_):
        if list((tmp_path / "out").glob(".*report.html")):
            raise OSError(28, "full")

    monkeypatch.setattr("os.fsync", sync)
    status, printed = command("run", "own", "--out", "out")
    assert (
        status == 1 and "Error: Cannot write out/report.html: No space left on device. No file was replaced" in printed
    )
    assert earlier()


def test_an_unwritable_folder_is_noticed_before_any_fitting(command, earlier, monkeypatch):
    def refuse(**_):
        raise PermissionError(13, "denied")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert command("run", "own", "--out", "out") == (1, "Error: Cannot write to the folder out: Permission denied.\n")
    assert earlier()


@pytest.mark.skipif(sys.platform == "win32", reason="signals differ")
def test_an_interruption_keeps_the_earlier_run(earlier, tmp_path):
    arguments = [sys.executable, "-m", "bayesqlp", "run", "own", "--out", "out"]
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline().startswith("Running")
        process.send_signal(signal.SIGINT)
        assert process.stderr.read() == "Interrupted. Earlier results are untouched.\n" and process.wait() == 130
    assert earlier()


def test_exports_keep_odd_names_as_text(tmp_path):
    import openpyxl

    table = pd.DataFrame({"response": ["=1+1", "a$b_c$", "<b>Größe"], "tau": 0.1, "estimate": [-1.5, np.inf, 2.0]})
    for kind in ("csv", "xlsx", "tex"):
        bq.export(table, tmp_path / f"t.{kind}")
    assert pd.read_csv(tmp_path / "t.csv")["response"][0] == "'=1+1"
    cell = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    lines = (tmp_path / "t.tex").read_text(encoding="utf-8").splitlines()
    assert lines[4:6] == [r"=1+1 & $0.1$ & $-1.50$ \\", r"a\$b\_c\$ & $0.1$ & $\infty$ \\"]
    assert lines[6].startswith(r"\textless{}b\textgreater{}Größe")


def test_the_manuals_commands_and_study_fragments_run(command, publisher, tmp_path, data, monkeypatch):
    pages, _ = publisher
    months = pd.period_range("1970-01", "2019-12", freq="M")
    monthly = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (600, 3)), months, ["baa", "aaa", "wti"])
    monthly[["baa", "aaa"]].to_csv(tmp_path / "yields.csv")
    monthly[["wti"]].to_csv(tmp_path / "daily.csv")
    data.to_timestamp().to_excel(tmp_path / "my_data.xlsx")
    np.exp(data[["y"]]).set_axis(["gdp"], axis=1).to_timestamp().to_excel(tmp_path / "gdp.xlsx")
    for name in ("GDPC1", "UNRATE", "ebp", "6_Portfolios_ME_Prior_12_2"):
        pages[f"/{name}"] = monthly["baa"].rename(name).to_csv(index_label="date").encode()
    for entry in download.publishers().values():
        monkeypatch.setitem(entry, "address", download.publishers()["fred"]["address"])
    for page in ("studies.md", "data.md"):
        for line in blocks(ROOT / "docs/how-to" / page, "sh")[0].splitlines():
            status, printed = command(*shlex.split(line, comments=True)[1:])
            assert status == 0, printed
    assert command("data", "fred:UNRATE")[0] == 0
    (tmp_path / "merged.toml").write_text("".join(blocks(ROOT / "docs/reference/study-file.md", "toml")[1:]) + QUICK)
    frame = Study.open("merged.toml").data()[0]
    assert len(frame[["growth", "spread", "oil", "UNRATE"]].dropna()) == 199
