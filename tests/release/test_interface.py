"""Every released name, argument, flag and study entry still exists."""

import inspect
import tomllib
from pathlib import Path

import pytest
from helpers import run_command
from release import answers, interface

import bayesqlp as bq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqlp.BayesQLPWarning")


def departures(part):
    return list(answers.departures(answers.read(f"interface-{part}"), answers.plain(interface.PARTS[part]())))


@pytest.mark.parametrize("part", interface.PARTS)
def test_the_released_interface_still_exists(part):
    assert departures(part) == []


@pytest.mark.parametrize("path", sorted(Path(__file__).with_name("studies").glob("*.toml")), ids=lambda path: path.stem)
def test_released_study_files_are_still_understood(path, paper_data, tmp_path):
    content = tomllib.loads(path.read_text(encoding="utf-8"))
    if "coverage" in content:
        status, printed = run_command("coverage", path, "--replications", 2, "--jobs", 1, "--out", tmp_path)
    else:
        for source in (content["data"], *content.get("transform", {}).values()):
            if "dataset" in source:
                paper_data(source["dataset"])
        status, printed = run_command("check", path)
    assert status == 0 and f"{content['estimator']}(" in printed


def test_the_guard_notices_a_name_that_is_gone(monkeypatch):
    monkeypatch.setattr(bq, "__all__", [name for name in bq.__all__ if name != "robustness"])
    assert departures("exports") == ["/robustness is gone"]


def test_the_guard_notices_a_method_that_is_gone(monkeypatch):
    monkeypatch.delattr(bq.Posterior, "probability_negative")
    assert "/qlpi_posterior/members/probability_negative is gone" in departures("objects")


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        (lambda table, file: None, "/export/arguments/path is gone"),
        (lambda path, table: None, "/export/arguments/table/place was 0, and is 1"),
        (lambda table, *, path: None, "/export/arguments/path/place is gone"),
        (
            lambda table, path, digits: None,
            "/export/required was ['table', 'path'], and is ['table', 'path', 'digits']",
        ),
    ],
)
def test_the_guard_notices_arguments_that_break_old_calls(monkeypatch, changed, complaint):
    monkeypatch.setattr(bq, "export", changed, raising=False)
    assert complaint in departures("exports")


def test_the_guard_notices_a_changed_default_but_allows_a_new_option(monkeypatch):
    monkeypatch.setattr(bq, "export", lambda table, path, digits=3: None, raising=False)
    monkeypatch.setitem(inspect.unwrap(bq.robustness).__kwdefaults__, "level", 0.95)
    assert departures("exports") == ["/robustness/arguments/level/default was '0.9', and is '0.95'"]


def test_the_guard_notices_a_command_that_is_gone(monkeypatch):
    app = interface.cli.app
    kept = [command for command in app.registered_commands if command.callback.__name__ != "init"]
    monkeypatch.setattr(app, "registered_commands", kept)
    assert departures("flags") == ["/init is gone"]


def test_the_guard_notices_a_study_entry_that_is_gone(monkeypatch):
    from bayesqlp.study import sources

    monkeypatch.setattr(sources, "SOURCE_KEYS", [key for key in sources.SOURCE_KEYS if key != "prefix"])
    assert departures("study_entries") == ["/merge/prefix is gone"]
