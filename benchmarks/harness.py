"""The kinds of case, and how each is measured. Every ratio comes from one run on one machine."""

import importlib
import resource
import shutil
import subprocess
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from joblib.externals.loky import get_reusable_executor
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

Row = dict[str, Any]


def cases(module: str) -> list[Any]:
    """The `CASES` of one of the modules beside this one."""
    return getattr(importlib.import_module(f"benchmarks.{module}"), "CASES", [])


def measure(module: str, position: int) -> Row:
    """One case's figures."""
    warnings.simplefilter("ignore")
    row = cases(module)[position].measure()
    get_reusable_executor().shutdown()  # idle Monte Carlo workers would keep the process alive
    return row


class Absent(Exception):
    """A peer is not installed. The message is the command that installs it."""


def run_peer(command: list[str], install: str, **options: Any) -> str:
    """What a peer's program prints."""
    if not shutil.which(command[0]):
        raise Absent(install)
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout


@dataclass(frozen=True)
class Timed:
    """The answer of a peer that timed itself, so that starting it and loading data do not count."""

    answer: Any
    seconds: float


def best_time(call: Callable[[], Any]) -> Timed:
    """The quickest of up to 20 calls, or as many as three seconds allow, after a first call.

    A first call that takes more than five seconds is not repeated. Only its answer is kept, so
    that the later calls do not work in an ever larger process.
    """

    def timed() -> Timed:
        start, answer = time.perf_counter(), call()
        return answer if isinstance(answer, Timed) else Timed(answer, time.perf_counter() - start)

    first, later = timed(), []
    while first.seconds <= 5 and len(later) < 20 and sum(later) < 3:
        later.append(timed().seconds)
    return Timed(first.answer, min([first.seconds, *later]))


def measured(call: Callable[[], Any]) -> tuple[Timed, float]:
    """Our time, and the peak of what we allocate in megabytes, once everything is compiled."""
    call()
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return best_time(call), peak


def intervals(result: Any) -> Any:
    return result.conf_int()


def second_core(call: Callable[[], Any], figures: Callable[[Any], Any]) -> Row:
    """What a second thread gains. The answer's `figures` must not move.

    The two take turns, so that the machine's drift falls on both alike, and the gain is the median
    over the turns. They last six seconds, or up to a minute if seven turns need longer.
    """
    times: list[list[float]] = []
    answers = []
    while len(times) < 20 and np.sum(times) < (60 if len(times) < 7 else 6):
        times.append([])
        for threads in (1, 2):
            with threadpool_limits(threads):
                start, answer = time.perf_counter(), call()
                times[-1].append(time.perf_counter() - start)
            if len(times) == 1:
                answers.append(figures(answer))
            del answer
    assert_allclose(*answers, rtol=1e-9)
    return {"two threads": float(np.median([alone / shared for alone, shared in times]))}


@dataclass(frozen=True)
class Race:
    """Ours against a peer on the same data. `agree` raises if the two answers differ."""

    name: str
    against: str
    target: float
    data: Callable[[], Any]
    ours: Callable[[Any], Any]
    peer: Callable[[Any], Any]
    agree: Callable[[Any, Any], None]

    def measure(self) -> Row:
        row: Row = {"against": self.against, "target": self.target}
        try:
            data = self.data()
            peer = best_time(lambda: self.peer(data))
        except ModuleNotFoundError as error:
            return row | {"skipped": f"pip install {error.name}"}
        except Absent as error:
            return row | {"skipped": str(error)}
        ours, peak = measured(lambda: self.ours(data))
        self.agree(ours.answer, peer.answer)
        ratio = peer.seconds / ours.seconds
        times = {"ours (s)": ours.seconds, "peer (s)": peer.seconds, "ratio": ratio}
        return row | times | {"peak (MB)": peak, "met": bool(ratio >= self.target)}


@dataclass(frozen=True)
class Growth:
    """How time and memory grow from `n` to ten times that. The limits are 15- and 12-fold."""

    name: str
    n: int
    data: Callable[[int], Any]
    fit: Callable[[Any], Any]
    figures: Callable[[Any], Any] = intervals

    def measure(self) -> Row:
        calls = [partial(self.fit, self.data(n)) for n in (self.n, 10 * self.n)]
        (short, small), (long, large) = map(measured, calls)
        time_ratio, memory_ratio = long.seconds / short.seconds, large / small
        row = {"n": self.n, "at n (s)": short.seconds, "time": time_ratio, "memory": memory_ratio}
        met = time_ratio <= 15 and memory_ratio <= 12
        return row | {"met": met} | second_core(calls[1], self.figures)


@dataclass(frozen=True)
class Footprint:
    """The whole process's peak memory for a million rows, the data included. The limit is 2 GB."""

    name: str
    data: Callable[[int], Any]
    fit: Callable[[Any], Any]

    def measure(self) -> Row:
        self.fit(self.data(20_000))
        data, start = self.data(1_000_000), time.perf_counter()
        assert self.fit(data).converged
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6  # Linux counts KiB
        row = {"seconds": seconds, "peak (MB)": peak, "met": peak <= 2000}
        return row | second_core(partial(self.fit, data), intervals)
