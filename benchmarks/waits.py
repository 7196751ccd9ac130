"""Where users wait, against a release: first fits with nothing compiled, and the slow defaults."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import selection_lab as sl
from benchmarks import jobs
from benchmarks.harness import Growth, Row

ROOT, RELEASE = Path(__file__).parents[1], "8232671"


@contextmanager
def release() -> Iterator[Path]:
    """A folder that holds the release's package. It needs the repository's whole history."""
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.check_output(["git", "archive", RELEASE, "selection_lab"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=packed, cwd=folder, check=True)
        yield Path(folder)


def run(package: Path, *arguments: object) -> dict[str, Any]:
    """A job in a new process with an empty cache of kernels, as after `pip install`."""
    subprocess.run(
        [sys.executable, "-m", "compileall", "-q", package / "selection_lab"], check=True
    )
    with tempfile.TemporaryDirectory() as cache:
        printed = subprocess.check_output(
            [sys.executable, jobs.__file__, *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": cache},
            stderr=subprocess.DEVNULL,
        )
    return json.loads(printed.splitlines()[-1])


def against_release(name: str, *arguments: object) -> Row:
    """Both times, and the largest gap between the answers in the release's standard errors."""
    with release() as folder:
        old, new = (run(package, name, *arguments) for package in (folder, ROOT))
    shared = [
        (x, new["figures"][key]) for key, x in old["figures"].items() if key in new["figures"]
    ]
    gaps = [abs(x[0] - y[0]) / x[1] for x, y in shared if np.isfinite([*x, *y]).all() and x[1]]
    assert gaps or not old["figures"], "no answer could be compared"
    assert max(gaps, default=0) < 0.1, "the answers differ"
    times = {"ours (s)": new["seconds"], "release (s)": old["seconds"]}
    return times | {
        "share": new["seconds"] / old["seconds"],
        "gap (errors)": max(gaps, default=0.0),
    }


@dataclass(frozen=True)
class First:
    """A whole process up to its summary. The `target` is a share of the release's time."""

    name: str
    target: float
    arguments: ClassVar[tuple[str, ...]] = ()

    def measure(self) -> Row:
        row = against_release(self.name, *self.arguments)
        return row | {"target": self.target, "met": bool(row["share"] <= self.target)}


class Warm(First):
    """The same for one call, once its kernels are compiled."""

    arguments = ("warm",)


@dataclass(frozen=True)
class Discrete:
    """A ladder for a yes or a no, which should take no longer than one for a continuous outcome."""

    name: str
    rows: int
    end: str  # of the jobs' names

    def measure(self) -> Row:
        names = "yes or no" + self.end, "continuous" + self.end
        ours, other = (run(ROOT, name, "warm", self.rows)["seconds"] for name in names)
        return {"ours (s)": ours, "continuous (s)": other, "met": ours <= other}


@dataclass(frozen=True)
class Memory:
    """The whole process's peak memory over the size of its table. The limit is four."""

    name: str = "Heckman ML, ten million rows and twelve regressors"

    def measure(self) -> Row:
        found = run(ROOT, "ten million", "warm")
        times = found["peak"] / found["table"]
        sizes = {"table (MB)": found["table"], "peak (MB)": found["peak"]}
        return sizes | {"times the table": times, "met": times <= 4}


def offers(data: Any, outcome: str, **options: Any) -> Any:
    model = {"choice": f"seen_{outcome}", "outside": False, "utility": "x2 + z", "given": jobs.X}
    return sl.offered_distribution(data, outcome=outcome, **model, **options)


WEAK = {"selection": f"seen_y ~ {jobs.X} + weak", "outcome": f"y ~ {jobs.X}"}
STRONG = WEAK | {"selection": f"seen_y ~ {jobs.X} + z"}
AWKWARD = {
    "Contraction, a yes or a no": partial(offers, outcome="yes"),
    "Contraction, five values": partial(offers, outcome="rating"),
    "Contraction, clusters": partial(offers, outcome="y", cluster="village"),
    "Heckman ML, a weak instrument": partial(sl.heckman, **WEAK),
    "Heckman ML, clusters": partial(sl.heckman, **STRONG, cluster="village"),
    "Quantile selection, a weak instrument": partial(sl.quantile_selection, **WEAK),
}
SHARES = [1 / 5, 1 / 5, 1 / 3, 1 / 5, 1 / 3, 1 / 2]  # the targets of jobs.WARM, in its order

CASES = [
    *(First(name, 1 / 2) for name in jobs.FIRST),
    First("demo", 1 / 3),
    *map(Warm, jobs.WARM, SHARES),
    *(
        Discrete(f"sensitivity, {rows:,} rows{end}", rows, end)
        for end in ("", ", selected on the outcome")
        for rows in (2000, 20_000)
    ),
    Memory(),
    *(Growth(name, 10_000, jobs.villages, fit) for name, fit in AWKWARD.items()),
]
