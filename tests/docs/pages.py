"""The notebooks, for the tests that read them."""

import json
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = sorted(
    path.relative_to(ROOT / "nbs")
    for path in ROOT.glob("nbs/**/*.ipynb")
    if "checkpoint" not in path.name
)


def cells_of(notebook):
    cells = json.loads((ROOT / "nbs" / notebook).read_text(encoding="utf-8"))["cells"]
    return [cell | {"source": "".join(cell["source"])} for cell in cells]


def opening_example(notebook):
    """The cell of code under a page's first heading, if that is "Use it"."""
    shown = [
        cell for cell in cells_of(notebook)[1:] if not cell["source"].startswith("#| default_exp")
    ]
    return shown[1] if shown and shown[0]["source"].startswith("## Use it") else None


METHOD_PAGES = list(filter(opening_example, NOTEBOOKS))
