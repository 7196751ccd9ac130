"""Run every notebook as a test, and keep the executed copies in _proc/ for the site."""

import argparse
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from execnb.nbio import read_nb, write_nb
from execnb.shell import CaptureShell

ROOT = Path(__file__).resolve().parents[1]
SOURCE, EXECUTED = ROOT / "nbs", ROOT / "_proc"
COMPILING = "selection_lab is compiling"  # a notice that says nothing about the page
# Each notebook gets a process of its own, forked from one that has done the slow imports.
PRELOADED = ["selection_lab", "matplotlib.pyplot", "pytest", "execnb.shell", "statsmodels.api"]


def run(name: Path) -> tuple[float, str]:
    """The seconds that a notebook took, and its traceback if it failed."""
    start, notebook = time.perf_counter(), read_nb(SOURCE / name)
    os.chdir((SOURCE / name).parent)
    shell = CaptureShell(mpl_format="png")
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            shell.cell(cell)
            cell.outputs = [x for x in cell.outputs if COMPILING not in "".join(x.get("text", []))]
            if shell.exc:
                trace = [line for out in cell.outputs for line in out.get("traceback", [])]
                return 0.0, "".join([f"In the cell\n\n{cell.source}\n\n", *trace[-6:]])
    (EXECUTED / name).parent.mkdir(parents=True, exist_ok=True)
    write_nb(notebook, EXECUTED / name)
    return time.perf_counter() - start, ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="notebooks or folders (default: all)")
    paths = [path.resolve() for path in parser.parse_args().paths]
    if not paths:
        shutil.rmtree(EXECUTED, ignore_errors=True)
    found = (each for path in paths or [SOURCE] for each in [path, *path.rglob("*.ipynb")])
    names = [p.relative_to(SOURCE) for p in found if p.is_file() and "checkpoint" not in p.name]
    context, failed = multiprocessing.get_context("forkserver"), 0
    context.set_forkserver_preload(PRELOADED)
    # Kernels defined in a notebook are cached under XDG_CACHE_HOME, where they go stale unnoticed.
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(XDG_CACHE_HOME=cache, OMP_NUM_THREADS="1")
        with ProcessPoolExecutor(2, context, max_tasks_per_child=1) as pool:
            names.sort()
            for name, (seconds, error) in zip(names, pool.map(run, names), strict=True):
                print(f"FAILED {name}\n{error}" if error else f"{seconds:6.1f}s {name}", flush=True)
                failed += bool(error)
    print(f"notebooks: {len(names) - failed} passed, {failed} failed")
    sys.exit(failed > 0)


if __name__ == "__main__":
    main()
