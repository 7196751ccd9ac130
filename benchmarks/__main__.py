"""Run the benchmarks, each in a new process on one thread: python -m benchmarks [WORD] [--save]."""

import argparse
import json
import multiprocessing
import os
import pkgutil
import platform
import re
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import Row, cases, measure

HERE = Path(__file__).parent


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    software = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pandas"))
    chip = found[1] if found else platform.machine()
    return f"{chip}, {os.cpu_count()} cores; Python {platform.python_version()}, {software}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("word", nargs="?", default="", help="run the cases whose names hold this")
    parser.add_argument("--save", action="store_true", help="update results/benchmarks.json")
    options, saved = parser.parse_args(), HERE.parent / "results/benchmarks.json"
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    rows: dict[str, Row] = (
        json.loads(saved.read_text())["rows"] if options.word and saved.exists() else {}
    )
    modules = [found.name for found in pkgutil.iter_modules([str(HERE)]) if found.name[0] != "_"]
    failed = []
    for module in modules:
        for position, case in enumerate(cases(module)):
            name = f"{type(case).__name__}: {case.name}"
            if options.word.lower() in f"{module} {name}".lower():
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    outcome = pool.submit(measure, module, position)
                if error := outcome.exception():  # one fault must not cost the rest of a long run
                    traceback.print_exception(error)
                    failed.append(name)
                    continue
                rows[name] = {
                    key: float(f"{value:.3g}") if isinstance(value, float) else value
                    for key, value in outcome.result().items()
                }
                print(
                    name,
                    *(f"{key} = {value}" for key, value in rows[name].items()),
                    sep="; ",
                    flush=True,
                )
    if options.save:
        saved.write_text(json.dumps({"hardware": hardware(), "rows": rows}, indent=1) + "\n")
    if failed:
        sys.exit(f"These cases failed: {'; '.join(failed)}.")


if __name__ == "__main__":
    main()
