"""Wu and Xin's estimator against its literal version, and as the sample grows."""

from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import optimize, special

import selection_lab as sl
from benchmarks.harness import Footprint, Growth, Race
from selection_lab.contraction.replication.designs import MODEL, continuous_offers

fit = partial(sl.offered_distribution, **MODEL)


def literal(data: pd.DataFrame) -> Any:
    """Dense matrices, and BFGS on a numerical gradient. It gives no standard errors."""
    cells = [
        (x1, *(cell.loc[cell["seller"] == j, "log_price"].to_numpy() for j in (1, 2)))
        for (x1, _), cell in data.groupby(["x1", "x2"])
    ]

    def loss(theta: Any) -> float:
        total = 0.0
        for x1, one, two in cells:
            wins = special.ndtr(theta[0] * (one[:, None] - two) + theta[1] * x1 - theta[2])
            g, h, change = np.full(len(one), 1 / len(one)), np.full(len(two), 1 / len(two)), 1.0
            while change > 1e-10:
                new, h = 1 / (wins @ h), 1 / (1 - g @ wins)
                new, h = new / new.sum(), h / h.sum()
                g, change = new, np.abs(new / g - 1).max()
            total -= len(one) * np.log(share := g @ wins @ h) + len(two) * np.log(1 - share)
        return total / len(data)

    return optimize.minimize(loss, np.zeros(3), options={"gtol": 1e-6}).x


def eleven_shops(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    region = rng.integers(4, size=n)
    prices = rng.uniform(-0.5, 0.5, (4, 11))[region] + rng.normal(0, 0.3, (n, 11))
    shop = (rng.gumbel(size=(n, 11)) - prices).argmax(axis=1)
    return pd.DataFrame({"shop": shop, "price": prices[np.arange(n), shop], "region": region})


shops = partial(
    sl.offered_distribution, choice="shop", outcome="price", given="region", link="logit"
)
CASES = [
    Race(
        "Contraction, DGP 1, N = 5,000",
        "the literal method",
        250,
        partial(sl.simulate_offers, n=5000),
        fit,
        literal,
        lambda ours, theirs: assert_allclose(ours.params, theirs, atol=1e-3),
    ),
    Race(
        "Contraction, J = 11, N = 100,000, with a counterfactual",
        "the fit alone",
        0.2,
        partial(eleven_shops, 100_000),
        lambda data: shops(data).counterfactual(outcome_change={0: 0.1}, remove=[1]),
        shops,
        lambda ours, fit: assert_allclose(ours.loc["share", "before"], fit.predict().mean()),
    ),
    Growth("Contraction, cells", 50_000, lambda n: sl.simulate_offers(n=n), fit),
    Growth(
        "Contraction, smooth", 2000, lambda n: continuous_offers(np.random.default_rng(0), n), fit
    ),
    Growth(
        "Inversion of a known rule",
        10_000,
        lambda n: dict(list(eleven_shops(n).groupby("shop")["price"])),
        partial(sl.invert_selection, selection_function=sl.RandomUtility(-1, link="logit")),
        attrgetter("shares"),
    ),
    Footprint("Contraction, J = 11", eleven_shops, shops),
]
