"""The rules for folders, names and lines that docs/architecture.md states."""

import ast
import tomllib
from collections import Counter

import pytest

from saddlemesh.agents.algorithms.registry import ALGORITHMS
from saddlemesh.agents.problem.cones.registry import CONES
from saddlemesh.transport.consensus.registry import PROTOCOLS
from tests.meshes import LAYERS, ROOT

SOURCE = [path for layer in LAYERS for path in sorted((ROOT / layer).rglob("*.py"))]
OTHER = [path for top in ("benchmarks", "examples", "tests") for path in (ROOT / top).rglob("*.py")]
BUNDLED = ROOT / "scenarios" / "bundled"  # its plants are files to copy, and are not imported
FOLDERS = sorted({path.parent.relative_to(ROOT) for path in SOURCE if path.parent != BUNDLED})
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]


def nodes_in(paths, kind):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, kind):
                yield f"{path.relative_to(ROOT)}:{node.lineno}", node


def package_name(folder):
    return ".".join(("saddlemesh", *folder.parts))


def test_every_folder_is_a_package_of_the_wheel():
    assert [folder for folder in FOLDERS if not (ROOT / folder / "__init__.py").exists()] == []
    listed = set(SETTINGS["setuptools"]["packages"])
    assert listed == {"saddlemesh", *map(package_name, FOLDERS)}


def test_every_package_with_sub_packages_has_an_import_contract():
    contracts = [own for own in SETTINGS["importlinter"]["contracts"] if own.get("exhaustive")]
    covered = {container for own in contracts for container in own["containers"]}
    for contract in SETTINGS["importlinter"]["contracts"]:
        covered |= {module.removesuffix(".*") for module in contract.get("modules", ())}
    assert {package_name(folder.parent) for folder in FOLDERS} <= covered


def test_architecture_page_shows_every_package():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    assert [folder for folder in FOLDERS if f"{folder.name}/" not in page] == []


def test_tests_mirror_the_source():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.glob("*/**/test_*.py")}
    assert {folder.as_posix() for folder in folders - set(FOLDERS)} == {"docker"}


def test_no_class_name_is_used_twice():
    uses = Counter(node.name for _, node in nodes_in(SOURCE, ast.ClassDef))
    assert [name for name, count in uses.items() if count > 1] == []


@pytest.mark.slow
def test_no_line_assigns_several_values():
    crowded = [
        place
        for place, node in nodes_in(SOURCE + OTHER, ast.Assign)
        if isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
    ]
    assert crowded == []


@pytest.mark.slow
def test_no_code_compares_the_name_of_an_algorithm_a_cone_or_a_protocol():
    names = {*ALGORITHMS, *CONES, *PROTOCOLS}
    names -= {"neighbor", "python"}  # also a channel, and a kind of section
    found = [
        place
        for place, node in nodes_in(SOURCE, ast.Compare | ast.MatchValue)
        for part in ast.walk(node)
        if isinstance(part, ast.Constant) and part.value in names
    ]
    assert found == []
