"""The papers' data sets, assembled from their publishers' files on loopback, against the clean copies."""

import http.server
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesqlp as bq
from bayesqlp.data import assembly, catalogue, recipes
from bayesqlp.data.builtin import BUILDERS


@pytest.fixture
def served(monkeypatch):
    """Pages by "set/part". Every address points here, and an agent in ``ignored`` gets no answer."""
    pages, ignored, agents = {}, [], []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            agents.append(self.headers["User-Agent"])
            if agents[-1].startswith(tuple(ignored)):
                time.sleep(1)
                return
            page = pages.get(self.path[1:].rpartition("/")[0])
            self.send_response(404 if page is None else 200)
            self.end_headers()
            self.wfile.write(page or b"")

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for name, plan in assembly.plans().items():
            for key, part in plan.parts.items():
                address = part.address and f"http://127.0.0.1:{server.server_port}/{name}/{key}/{part.file_name}"
                monkeypatch.setitem(plan.parts, key, replace(part, address=address))
        yield pages, ignored, agents
        server.shutdown()


def assert_same(name, expected, monkeypatch, atol=1e-5):
    monkeypatch.delenv("BAYESQLP_DATA", raising=False)
    found = bq.datasets.load(name)
    assert set(catalogue.entries()[name]["columns"]) <= set(found)
    if "iso" in found:
        found, expected = (each.set_index("iso", append=True).sort_index() for each in (found, expected))
    assert found.index.equals(expected.index)
    columns = [column for column in catalogue.entries()[name]["columns"] if column != "iso"]
    np.testing.assert_allclose(found[columns], expected[columns], atol=atol, rtol=1e-6)


def test_every_set_is_built_in_or_has_a_plan():
    assert set(catalogue.entries()) - set(BUILDERS) == set(assembly.plans()) == set(recipes.RECIPES)


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("us_credit_risk_monthly", {"fred_md": "fred_md_2026-01.csv", "premium": "ebp_csv.csv"}),
        ("us_romer_monthly", {"fred_md": "fred_md_2026-01.csv", "shocks": "RR_monetary_shock_monthly.dta"}),
        ("us_size_momentum_daily", {"portfolios": "6_Portfolios_ME_Prior_12_2_Daily_CSV.zip"}),
        ("jst_r6_annual", {"database": "jst_R6.xlsx"}),
    ],
)
def test_publishers_files_give_the_clean_copy(served, raw, paper_data, command, monkeypatch, name, files):
    served[0].update({f"{name}/{key}": (raw / file).read_bytes() for key, file in files.items()})
    expected = paper_data(name)
    status, printed = command("data", name)
    assert status == 0 and assembly.plans()[name].vintage in printed and "instead" in printed
    assert_same(name, expected, monkeypatch)
    assert "Assembled on" in catalogue.source(name)


@pytest.mark.parametrize(
    ("name", "file", "atol"),
    [
        ("us_gar_quarterly", "DataVulnerability.xls", 1e-5),
        ("us_return_predictors_1927_2005_monthly", "PredictorData2022_Monthly.csv", 0.08),  # a later vintage
    ],
)
def test_a_file_fetched_by_hand_is_taken_as_it_comes(served, raw, paper_data, command, monkeypatch, name, file, atol):
    expected = paper_data(name)
    assert command("data", name, "--file", str(raw / file))[0] == 0 and served[2] == []
    assert_same(name, expected, monkeypatch, atol)
    assert (bq.datasets.load(name).corrwith(expected) > 0.97).all()


def test_weeks_are_averaged_and_a_part_is_fetched_once(served, monkeypatch):
    pages, _, agents = served
    monkeypatch.delenv("BAYESQLP_DATA", raising=False)
    weeks = pd.date_range("1973-01-05", "1974-02-01", freq="W-FRI")
    pages["us_gar_quarterly/nfci"] = pd.DataFrame({"NFCI": weeks.month}, weeks).to_csv(index_label="DATE").encode()
    pages["us_gar_quarterly/growth"] = (
        b"DATE,A191RL1Q225SBEA\n1972-10-01,9\n1973-01-01,1\n1973-04-01,2\n1974-01-01,3\n1973-07-01,4\n"
    )
    with pytest.raises(bq.FileError, match="Run: bayesqlp data us_gar_quarterly"):
        bq.datasets.load("us_gar_quarterly")
    assert bq.datasets.download("us_gar_quarterly") == bq.datasets.download("us_gar_quarterly") and len(agents) == 2
    found = bq.datasets.load("us_gar_quarterly")
    assert found["gdp_growth"].tolist() == [1, 2, 4] and found["nfci"].iloc[0] == pytest.approx(27 / 13)
    pages["us_gar_quarterly/nfci"] = b"<html>"
    with pytest.raises(bq.FileError, match="did not send a table"):
        bq.datasets.download("us_gar_quarterly", refresh=True)
    assert bq.datasets.load("us_gar_quarterly").equals(found)


def test_the_authors_layouts_of_the_panel_and_the_euro_area(served, paper_data, monkeypatch):
    panel, euro = paper_data("oecd_gar_quarterly"), paper_data("ea_ciss_quarterly")
    for column in ("gdp_growth", "fci", "term_spread"):
        wide = panel.pivot(columns="iso", values=column).to_timestamp().reset_index(names="Dates")
        served[0][f"oecd_gar_quarterly/{column}"] = wide.to_csv().encode()
    rates = {"inflation": "HICP", "gdp_growth": "REALGDP", "commodity_inflation": "SPGSCISADJ"}
    table = euro.reindex(pd.period_range("1989Q4", "2023Q1", freq="Q"))
    table[list(rates)] = np.exp(table[list(rates)].fillna(0).cumsum() / 400)
    table = table.rename(columns=rates | {"financial_cycle": "SRI", "ciss": "CISS", "short_rate": "OIS3M"})
    served[0]["ea_ciss_quarterly/euro_area"] = (
        table.set_axis(table.index.strftime("%d/%m/%Y")).to_csv(index_label="Time").encode()
    )
    for name, expected in (("oecd_gar_quarterly", panel), ("ea_ciss_quarterly", euro)):
        bq.datasets.download(name)
        assert_same(name, expected, monkeypatch)


def test_a_set_without_an_address_says_what_to_fetch_and_knows_the_files(served, command, tmp_path, monkeypatch):
    monkeypatch.delenv("BAYESQLP_DATA", raising=False)
    months = "".join(f"1990,{month},1,2,3,4,{month}\n" for month in range(1, 13))
    (tmp_path / "a.csv").write_text("year,month,ff,logip,logcpi,ebp,gs1\n" + months)
    (tmp_path / "b.csv").write_text("year,month,ff4_tc,mp1_tc,x,y,z\n" + months)
    (tmp_path / "c.csv").write_text("year,month,a,b,c,d,e\n" + months)
    name = "us_monetary_iv_monthly"
    assert "VAR_data.csv from https" in command("data", name)[1] and "factor_data.csv" in command("data")[1]
    assert "c.csv has no ff4_tc" in command("data", name, "--file", "c.csv")[1]
    assert command("data", name, "--file", "b.csv", "--file", "a.csv")[0] == 0
    assert bq.datasets.load(name).loc["1990-12"].tolist() == [1, 2, 3, 4, 12, 1, 2]


def test_a_publisher_that_ignores_our_agent_is_asked_with_pythons(served):
    pages, ignored, agents = served
    pages["cgs2021_swaps_daily/swaps"] = b"date,USD1Y,EUR1Y,GBP1Y,JPY1Y\n2020-01-02,1,2,3,4\n2020-01-03,1,2,3,5\n"
    ignored.append("bayesqlp")
    assert bq.datasets.download("cgs2021_swaps_daily", timeout=0.3).is_file()
    assert agents[0] == "bayesqlp" and agents[1].startswith("Python-urllib")
    ignored.append("Python")
    with pytest.raises(bq.FileError, match=r"timed out.*--timeout.*in a browser.*--file"):
        bq.datasets.download("cgs2021_swaps_daily", refresh=True, timeout=0.1)
