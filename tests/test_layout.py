"""Imports run one way, and a folder can be taken in at a glance."""

import ast
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import selection_lab as sl

PACKAGE = Path(sl.__file__).parent
PAPERS = ["contraction", "entry", "factor", "independence", "returns"]
# In each folder, a part may import only those before it. "*" stands for the folder's other modules.
ORDER = {
    "": [["core"], ["classical"], PAPERS, ["lab"], ["__init__"]],
    "core": [["errors"], ["numerics"], ["data"], ["report"], ["estimation"], ["simulation"]],
    "contraction": [["fixed_point"], ["*"], ["replication"]],
    "lab": [
        ["datasets"],
        ["explorer_scenes"],
        ["explorer_panel"],
        ["sensitivity"],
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


def imports():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                names = [f"{module}.{alias.name}" for alias in node.names]
            for package, _, name in (name.partition(".") for name in names):
                if package == "selection_lab":
                    yield ".".join(parts[1:]), name


def test_imports_run_one_way():
    found = list(imports())
    assert len(found) > 500
    assert [pair for pair in found if not allowed(*pair)] == []


def test_the_rule_refuses_what_it_should():
    assert allowed("returns.model", "classical.probit")
    assert not allowed("returns.model", "factor.model")
    assert not allowed("core.numerics.special", "core.data.frames")
    assert not allowed("entry.demand.gmm", "entry.results")
    assert not allowed("factor.estimator", "factor.replication.designs")


def test_no_folder_holds_much_more_than_a_dozen_notebooks():
    notebooks = Path(__file__).parents[1].glob("nbs/**/*.ipynb")
    sizes = Counter(path.parent for path in notebooks if "checkpoint" not in path.name)
    assert max(sizes.values()) <= 13
