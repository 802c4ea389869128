"""The layers, and the seams between them."""

import ast
import graphlib
import importlib.util
import re
import tomllib
from collections import Counter

from helpers import ROOT

import bffjax

LAYERS = """
_base _device _sampling _expansion _data _inputs _reading _observables _fitting
_analysis _storage _production _workflow _adapters _presentation _cli
""".split()  # noqa: SIM905
TREES = {
    ".".join(path.relative_to(ROOT / "bffjax").with_suffix("").parts): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "bffjax").glob("_*/**/*.py")
}


def imports(module):
    """The modules of the package that one imports, inside functions too."""
    found = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            assert not any(each.name.startswith("bffjax") for each in node.names), module
        elif isinstance(node, ast.ImportFrom):
            assert node.level or not node.module.startswith("bffjax"), module
            target = module.split(".")[: -node.level] + (
                node.module.split(".") if node.module else []
            )
            if node.level:
                assert target, f"{module} imports the public package"
                found |= {
                    ".".join(target),
                    *(".".join([*target, each.name]) for each in node.names),
                } & set(TREES)
    return found


def test_a_layer_imports_only_those_before_it():
    assert {module.partition(".")[0] for module in TREES} == set(LAYERS)
    for module in TREES:
        allowed = LAYERS[: LAYERS.index(module.partition(".")[0]) + 1]
        assert [
            other for other in imports(module) if other.partition(".")[0] not in allowed
        ] == [], module


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imports(module) for module in TREES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def test_a_private_attribute_is_used_only_in_the_file_that_defines_it():
    for module, tree in TREES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        defined |= {
            getattr(node.target, "id", "") for node in nodes if isinstance(node, ast.AnnAssign)
        }
        defined |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        used = {
            node.attr
            for node in attributes
            if node.attr.startswith("_") and not node.attr.endswith("__")
        }
        assert used - defined - {"_replace", "_asdict", "_fields", "_make"} == set(), module


def test_only_the_device_layer_asks_what_the_device_is():
    asking = {
        module
        for module, tree in TREES.items()
        if re.search("default_backend|attr='platform'", ast.dump(tree))
    }
    assert asking == {"_device.description", "_base.locks"}  # which asks for the operating system


def test_no_folder_has_more_than_14_files():
    sizes = Counter(path.parent for path in (ROOT / "bffjax").rglob("*.py"))
    assert {name: count for name, count in sizes.items() if count > 14} == {}


def test_the_changelog_starts_with_this_version():
    assert (
        re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"), re.M)[0]
        == bffjax.__version__
    )


def test_no_two_classes_share_a_name():
    classes = (node for tree in TREES.values() for node in tree.body if type(node) is ast.ClassDef)
    counts = Counter(node.name for node in classes if not node.name.startswith("_"))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_build_has_this_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == bffjax.__version__


def test_what_the_scripts_and_benchmarks_import_exists():
    """Most of them are too slow to run here."""
    paths = [*ROOT.glob("scripts/*.py"), *ROOT.glob("benchmarks/*.py")]
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not isinstance(node, ast.ImportFrom) or node.module in {x.stem for x in paths}:
                continue
            assert importlib.util.find_spec(node.module.partition(".")[0]), (path, node.module)
            if node.module.startswith("bffjax"):
                exec(ast.unparse(node), {})
