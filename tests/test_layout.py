"""Imports run one way, folders keep their insides to themselves, and each fits in a glance."""

import ast
from collections import Counter, defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import selection_lab as sl

PACKAGE = Path(sl.__file__).parent
PAPERS = ["contraction", "entry", "factor", "independence", "returns"]
# In each folder, a part may import only those before it. "*" stands for the folder's other modules.
ORDER = {
    "": [["core"], ["classical"], PAPERS, ["lab"], ["compat"], ["__init__"]],
    "core": [
        [name] for name in ("*", "numerics", "data", "report", "estimation", "model", "simulation")
    ],
    "classical": [
        [name]
        for name in ("choices", "laws", "*", "bounds", "selection", "treatment", "replication")
    ],
    "contraction": [["fixed_point"], ["*"], ["replication"]],
    "lab": [
        ["datasets"],
        ["explorer_scenes"],
        ["explorer_panel"],
        ["sensitivity"],
        ["attrition"],
        ["replication"],
        ["*"],
    ],
    "entry": [["first_step"], ["demand"], ["supply"], ["*"], ["replication"]],
}


def allowed(importer, imported):
    """Judged in the folder where the two dotted names part."""
    one, other = importer.split("."), imported.split(".")
    depth = next(k for k, pair in enumerate(zip(one, other, strict=False)) if len(set(pair)) > 1)
    layers = ORDER.get(".".join(one[:depth]), [["*"], ["replication"]])
    ranks = {name: rank for rank, layer in enumerate(layers) for name in layer}
    own, needed = (name if name in ranks else "*" for name in (one[depth], other[depth]))
    return ranks[needed] < ranks[own] or own == needed == "*"


@cache
def modules():
    """Each module's syntax tree, by its dotted name within the package."""
    paths = (path for path in PACKAGE.rglob("*.py") if path.name != "_modidx.py")
    return {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_bytes())
        for path in paths
    }


def imports(nodes=ast.walk):
    for own, tree in modules().items():
        for node in nodes(tree):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                folder = f"selection_lab.{own}".rpartition(".")[0]
                module = resolve_name("." * node.level + (node.module or ""), folder)
                names = [f"{module}.{alias.name}" for alias in node.names]
            for package, _, name in (name.partition(".") for name in names):
                if package == "selection_lab":
                    yield own, name


def test_imports_run_one_way():
    found = list(imports())
    assert len(found) > 500
    assert [pair for pair in found if not allowed(*pair)] == []


def test_the_rule_refuses_what_it_should():
    assert allowed("returns.model", "classical.choices.probit")
    assert not allowed("returns.model", "factor.model")
    assert not allowed("core.numerics.special", "core.data.frames")
    assert not allowed("classical.laws.copulas", "classical.selection.heckman")
    assert not allowed("entry.demand.gmm", "entry.results")
    assert not allowed("factor.estimator", "factor.replication.designs")


def test_no_modules_import_one_another_in_a_circle():
    needs = defaultdict(set)
    for own, name in imports(lambda tree: tree.body):
        needs[own].add(name if name in modules() else name.rpartition(".")[0])
    assert len(list(TopologicalSorter(needs).static_order())) > 150
    needs["core.errors"].add("lab.cli")
    with pytest.raises(CycleError):
        TopologicalSorter(needs).prepare()


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_reads(trees):
    """The private members that a folder reads, and that only other folders' classes have.

    A class may use what it inherits, so a folder also owns the members of its classes' bases.
    """
    members, bases, classes = defaultdict(set), {}, defaultdict(list)
    for own, tree in trees.items():
        for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
            classes[own.rpartition(".")[0]].append(kind.name)
            bases[kind.name] = [ast.unparse(base) for base in kind.bases]
            for node in ast.walk(kind):
                if isinstance(node, ast.FunctionDef):
                    members[kind.name].add(node.name)
                elif isinstance(getattr(node, "ctx", None), ast.Store):
                    members[kind.name].add(getattr(node, "id", getattr(node, "attr", "")))

    def inherited(kind):
        return members[kind].union(*map(inherited, bases.get(kind, [])))

    ours = set(filter(is_private, set().union(*members.values())))
    for own, tree in trees.items():
        foreign = ours.difference(*map(inherited, classes[own.rpartition(".")[0]]))
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr in foreign:
                yield own, node.attr


def test_no_folder_reads_what_another_keeps_private():
    assert [pair for pair in imports() if is_private(pair[1].rpartition(".")[2])] == []
    # What mends an old pickle must know its private fields.
    trees = {name: tree for name, tree in modules().items() if not name.startswith("compat")}
    assert sorted(set(foreign_reads(trees))) == []
    intruder = {"lab.new": ast.parse("fit._covariance")}
    assert ("lab.new", "_covariance") in foreign_reads(trees | intruder)


def test_no_two_classes_share_a_name():
    nodes = (node for tree in modules().values() for node in ast.walk(tree))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_a_type_checker_sees_the_public_names_where_they_are():
    declared = {name for own, name in imports() if own == "__init__" and "compat" not in name}
    found = {f"{getattr(sl, name).__module__}.{name}" for name in sl.__all__}
    assert {f"selection_lab.{name}" for name in declared} == found
    assert (PACKAGE / "py.typed").exists()


def test_no_folder_holds_much_more_than_a_dozen_notebooks():
    notebooks = Path(__file__).parents[1].glob("nbs/**/*.ipynb")
    sizes = Counter(path.parent for path in notebooks if "checkpoint" not in path.name)
    assert max(sizes.values()) <= 13
