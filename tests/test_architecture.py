"""The source has the shape that docs/reference/architecture.md describes."""

import ast
import graphlib
import itertools
import pkgutil
import re

import pytest
from helpers import ROOT

import bayesqlp as bq
from bayesqlp.estimators.registry import REGISTRY

SOURCE = ROOT / "bayesqlp"
PAGE = (ROOT / "docs/reference/architecture.md").read_text(encoding="utf-8")
ESTIMATORS = {registration.model.__module__.split(".")[2] for registration in REGISTRY}


def modules(package):
    """Each file's syntax tree, by its module's name."""
    trees = {}
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        trees[name] = ast.parse(path.read_text(encoding="utf-8"))
    return trees


def imports(package):
    """What each module imports anywhere: at the top, in functions, and for annotations."""
    trees = modules(package)
    graph = {name: set() for name in trees}
    for name, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import"
                submodules = [f"{node.module}.{alias.name}" for alias in node.names]
                graph[name] |= {each if each in trees else node.module for each in submodules}
    return graph


def import_cycle(package):
    try:
        graphlib.TopologicalSorter(imports(package)).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def test_no_files_import_each_other():
    assert import_cycle(SOURCE) == []


@pytest.mark.parametrize(
    "closing",
    [
        "import toy.a",
        "from toy import a",
        "def later():\n    from toy.a import name",
        "if TYPE_CHECKING:\n    from toy.a import Name",
    ],
)
def test_a_cycle_would_be_found(tmp_path, closing):
    package = tmp_path / "toy"
    package.mkdir()
    for name, text in {"__init__": "", "a": "from toy.b import name", "b": "from toy import c", "c": closing}.items():
        (package / f"{name}.py").write_text(text)
    assert set(import_cycle(package)) == {"toy.a", "toy.b", "toy.c"}


def package_of(module, depth=1):
    """Such as "estimators" for depth 1 and "qlp" for 2; None for another library's module."""
    parts = module.split(".")
    return parts[depth] if parts[0] == "bayesqlp" and len(parts) > depth else None


def test_packages_import_only_those_in_their_row():
    table = PAGE.split("| Package | Job | Imports |")[1].split("\n\n")[0]
    rows = re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", table, re.M)
    allowed = {package: {package, *re.findall(r"`(\w+)`", others)} for package, others in rows}
    assert set(allowed) == {path.parent.name for path in SOURCE.glob("*/__init__.py")}
    for module, imported in imports(SOURCE).items():
        package = package_of(module)
        if package in allowed:
            assert set(map(package_of, imported)) & set(allowed) <= allowed[package], module
        if package in ("solvers", "inference"):
            assert not {name.split(".")[0] for name in imported} & {"pandas", "pymc", "xarray"}, module


def test_only_the_registry_imports_several_estimators():
    for module, imported in imports(SOURCE).items():
        if package_of(module) == "estimators" and module != "bayesqlp.estimators.registry":
            folders = {package_of(name, 2) for name in imported if package_of(name) == "estimators"}
            assert folders & ESTIMATORS <= {package_of(module, 2)}, module


def test_every_estimator_is_registered_and_has_the_same_files():
    assert {path.parent.name for path in SOURCE.glob("estimators/*/__init__.py")} == {*ESTIMATORS, "common"}
    table = PAGE.split("| File | Holds |")[1].split("\n\n")[0]
    files = set(re.findall(r"`(\w+\.py)`", table))
    assert len(files) == 9
    for folder in ESTIMATORS:
        assert files <= {path.name for path in (SOURCE / "estimators" / folder).iterdir()}, folder


def test_nothing_patches_a_frozen_object_or_imports_a_private_name():
    trees = modules(SOURCE)
    for module, tree in trees.items():
        assert not re.search(r"object\.__setattr__|\.__dict__|\bvars\(", ast.unparse(tree)), module
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and package_of(node.module):
                assert not [alias.name for alias in node.names if re.match("_[^_]", alias.name)], module


def test_models_and_results_are_exported_and_have_one_line_of_ancestors():
    for registration in REGISTRY:
        for each in (registration.model, *registration.results, registration.comparison):
            assert getattr(bq, each.__name__) is each
            ancestors = [base for base in each.__mro__[1:] if base.__module__.startswith("bayesqlp")]
            assert len(ancestors) <= 3
            assert all(issubclass(child, parent) for child, parent in itertools.pairwise(ancestors))


def test_the_three_lists_of_exports_agree():
    imported = [node for node in ast.walk(modules(SOURCE)["bayesqlp"]) if isinstance(node, ast.ImportFrom)]
    for_editors = {alias.name for node in imported if node.module.startswith("bayesqlp") for alias in node.names}
    assert for_editors == {*bq.__all__, "__version__"}
    assert all(hasattr(bq, name) for name in bq.__all__)


def test_the_paths_that_the_page_names_exist():
    paths = re.findall(r"`((?:estimators|results|bayes|solvers|plots|_options|_parallel)(?:\.\w+)+)[`(]", PAGE)
    assert len(paths) > 20
    for path in set(paths) - {"results.py"}:
        assert pkgutil.resolve_name(f"bayesqlp.{path}")


def test_what_the_benchmarks_import_exists():
    nodes = [node for tree in modules(ROOT / "benchmarks").values() for node in ast.walk(tree)]
    imported = [node for node in nodes if isinstance(node, ast.ImportFrom) and package_of(node.module)]
    assert imported
    for node in imported:
        for alias in node.names:
            assert pkgutil.resolve_name(f"{node.module}:{alias.name}") is not None
