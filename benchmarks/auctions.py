"""Auctions beside a Heckman fit with t errors on as many rows. They may take ten times as long."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import selection_lab as sl
from benchmarks.classical import heckman, people
from benchmarks.harness import Growth, Race

fit = partial(
    sl.auction, auction="project", bid="bid", bidders="n", rule="highest", scale="estimate"
)


def sales(n: int) -> pd.DataFrame:
    return sl.simulate_auctions(n=n, rule="highest", recorded=2)


def piled_sales(n: int) -> pd.DataFrame:
    """Bids that pile up at the appraisal, with a shock that stretches them, as timber's do."""
    table = sales(n)
    rng = np.random.default_rng(1)
    sizes = rng.integers(2, 10, n)
    logs = rng.gamma(1.2, 0.2, (n, 9)) * np.exp(0.7 * rng.normal(size=(n, 1)))
    logs = np.sort(np.where(np.arange(9) < sizes[:, None], logs, 0))[:, :-3:-1]
    return table.assign(n=sizes.repeat(2), bid=table["estimate"] * np.exp(logs.ravel()))


def converged(ours: Any, peer: Any) -> None:
    assert ours.converged and peer.converged


def race(name: str, table: Any) -> Race:
    return Race(
        f"auction, the best two bids of 16,469 {name}",
        "Heckman with t errors",
        0.1,
        lambda: (table(16_469), people(2 * 16_469)),
        lambda data: fit(data[0]),
        lambda data: heckman(data[1], errors="t"),
        converged,
    )


CASES = [
    race("sales", sales),
    race("sales that pile up", piled_sales),
    Growth("Auctions, best two bids", 10_000, sales, fit),
]
