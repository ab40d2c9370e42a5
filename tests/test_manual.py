"""The manual's examples run, and its links and lists are current."""

import re

import pytest
from helpers import ROOT, blocks

import bayesqlp as bq
from bayesqlp.study.definition import Study

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert "bq" in names


def test_the_example_study_file_is_valid(tmp_path):
    (tmp_path / "study.toml").write_text(blocks(ROOT / "docs/reference/study-file.md", "toml")[0])
    study = Study.open(str(tmp_path / "study.toml"))
    assert study.model(study.data()[0]).fit().specification["priors"]["irf"]["sigma"] == 5


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:.*resid_romer. are tied")  # months without a meeting have a shock of zero
def test_shipped_studies_build(path, paper_data):
    study = Study.open(path.stem)
    for source in (study.file.tables["data"], *study.file.tables["transform"].values()):
        if "dataset" in source:
            paper_data(source["dataset"])
    assert type(study.model(study.data()[0])).__name__ == study.file.texts["estimator"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_and_the_citation_are_current():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^::: bayesqlp\.(\w+)$", page, re.M))
    assert {name for name in bq.__all__ if not name.endswith(("Error", "Warning"))} <= listed
    assert f"\nversion: {bq.__version__}\n" in (ROOT / "CITATION.cff").read_text()
