"""Run notebooks and store their outputs in them. nbdev runs notebooks, but keeps no output."""

import argparse
import multiprocessing
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from execnb.nbio import read_nb, write_nb
from execnb.shell import CaptureShell
from nbdev.clean import clean_nb
from nbdev.config import get_config

NOTEBOOKS = Path(__file__).resolve().parents[1] / "nbs"
# Each notebook gets a process of its own, forked from one that has done the slow imports.
PRELOADED = ["selection_lab", "matplotlib.pyplot", "pytest", "execnb.shell", "statsmodels.api"]


def lasting(outputs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The outputs that do not depend on the run: no progress bar or notice, and no live widget."""
    for output in outputs:
        output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    return [output for output in outputs if output.get("name") != "stderr"]


def store(path: Path) -> str:
    """Run one notebook and save it. If a cell fails, save nothing and return the traceback."""
    notebook, shell = read_nb(path), CaptureShell(mpl_format="png")
    for_readers = path.parent.name in ("tutorials", "how_to")  # these write files of their own
    scratch = tempfile.TemporaryDirectory()
    os.chdir(scratch.name if for_readers else path.parent)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            shell.cell(cell)
            if shell.exc:
                trace = [line for out in cell.outputs for line in out.get("traceback", [])]
                return "".join([f"{path.relative_to(NOTEBOOKS)} failed.\n", *trace[-6:]])
            cell.outputs = lasting(cell.outputs)
    clean_nb(notebook, allowed_cell_metadata_keys=get_config().allowed_cell_metadata_keys.split())
    write_nb(notebook, path)
    return ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="notebooks or folders (default: all)")
    roots = [path.resolve() for path in parser.parse_args().paths] or [NOTEBOOKS]
    found = (path for root in roots for path in [root, *root.rglob("*.ipynb")])
    paths = sorted(path for path in found if path.is_file() and "checkpoint" not in path.name)
    os.environ["OMP_NUM_THREADS"] = "1"
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    with ProcessPoolExecutor(2, context, max_tasks_per_child=1) as pool:
        failures = [failure for failure in pool.map(store, paths) if failure]
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
