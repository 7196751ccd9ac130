"""What a number for the paper costs, beside the fits behind it. It may take twice their time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.testing import assert_allclose

import selection_lab as sl
from benchmarks.harness import Race
from selection_lab.lab.replication.populations import MODELS, simulate

TARGETS = ["mean", 0.1, 0.5, 0.9]


def prepared(fit: Callable[..., Any], groups: int) -> tuple[list[Any], list[Any]]:
    """100,000 rows in one group or two, and a fit of each."""
    data = simulate(np.random.default_rng(0), 100_000)
    tables = [data] if groups == 1 else [own for _, own in data.groupby("first")]
    return tables, list(map(fit, tables))


def afresh(fits: list[Any], targets: list[Any]) -> Any:
    """The first call on each fit, which has yet to build its matrices or its hundred lines."""
    for fit in fits:
        vars(fit).pop("_lines", None)
        vars(getattr(fit, "_model", fit)).pop("_kept", None)
    return sl.decompose(*fits, targets) if len(fits) == 2 else fits[0].population(targets, by="g")


def agree(ours: Any, fits: list[Any]) -> None:
    means = [fit.population()["estimate"].iloc[0] for fit in fits]
    own = ours["estimate"]
    own = own.xs("mean", level="target") if own.index.nlevels > 1 else own
    assert_allclose(
        own["everyone"] if len(fits) == 2 else own.mean(), means[0] - sum(means[1:]), 0.01
    )


def race(name: str, groups: int) -> Race:
    call, _, _, quantiles = MODELS[name]
    fit = partial(call, search="local") if "search" in getattr(call, "keywords", {}) else call
    return Race(
        f"{['population by group', 'decompose'][groups - 1]}, {name}",
        "the fits",
        0.5,
        partial(prepared, fit, groups),
        lambda data: afresh(data[1], TARGETS[: 1 + 3 * quantiles]),
        lambda data: list(map(fit, data[0])),
        agree,
    )


NAMES = ["Heckman", "two steps", "binary", "quantile lines", "contraction"]
CASES = [race(name, groups) for name in NAMES for groups in (1, 2)]
