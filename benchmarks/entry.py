"""The entry model against flexmix, demand against PyBLP, and both as the sample grows."""

import tempfile
from functools import partial
from itertools import compress
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import selection_lab as sl
from benchmarks.harness import Absent, Footprint, Growth, Race, Timed, run_peer
from selection_lab.entry.replication.designs import MANY, MODEL

TERMS = " + ".join(f"x{k}" for k in range(11))
INSTALL = "apt install r-cran-flexmix"


def six_firms(n: int = 17_155) -> pd.DataFrame:
    """Three types, and a random assignment of markets to them from which both programs start."""
    rng = np.random.default_rng(0)
    x, types = rng.normal(size=(n, 11)), rng.choice(3, n, p=[0.25, 0.35, 0.4])
    slopes = rng.normal(0, 0.4, (3, 6, 11)) + rng.normal(0, 0.3, (6, 11))
    index = np.einsum("tk,tjk->tj", x, slopes[types]) + np.array([1.5, -0.5, -2.5])[types, None]
    markets = pd.DataFrame(x).add_prefix("x").assign(start=rng.integers(1, 4, n))
    rows = markets.loc[markets.index.repeat(6)].reset_index(names="market")
    active = index > rng.logistic(size=(n, 6))
    return rows.assign(firm=np.tile(range(6), n), active=active.ravel() * 1)


def flexmix(data: pd.DataFrame, errors: bool) -> Timed:
    """The log-likelihood and, if asked, the logits' standard errors, timed by R.

    One logit for each firm is flexmix's quickest form.
    """
    script = f"""if (!require(flexmix, quietly = TRUE)) quit()
    d <- read.csv("data.csv")
    logits <- lapply(0:5, function(j) FLXMRglm(
        as.formula(sprintf("cbind(a%d, 1 - a%d) ~ .", j, j)), family = "binomial"))
    control <- list(tolerance = 1e-10, iter.max = 2000, minprior = 0)
    time <- system.time({{
        fit <- flexmix(~ {TERMS}, d, cluster = d$start, model = logits, control = control)
        errors <- if ({int(errors)}) sqrt(diag(refit(fit)@vcov))
    }})
    errors <- errors[grep("^model", names(errors))]
    cat(format(c(time[["elapsed"]], fit@logLik, errors), digits = 14))
    """
    wide = data.pivot(index="market", columns="firm", values="active").add_prefix("a")
    with tempfile.TemporaryDirectory() as folder:
        wide.join(data.groupby("market").first()).to_csv(Path(folder, "data.csv"))
        Path(folder, "fit.R").write_text(script)
        printed = run_peer(["Rscript", "fit.R"], INSTALL, cwd=folder).split()
    if not printed:
        raise Absent(INSTALL)
    return Timed(np.array(printed[1:], float), float(printed[0]))


def same_mixture(ours: Any, theirs: Any) -> None:
    """The same peak and, if flexmix gave them, the same standard errors in some order."""
    assert_allclose(ours.llf, theirs[0], atol=1e-2, rtol=0)
    if len(theirs) > 1:
        assert_allclose(np.sort(ours.bse.drop("types")), np.sort(theirs[1:]), rtol=1e-3)


first_step = partial(
    sl.entry_model,
    market="market",
    product="firm",
    entry=f"active ~ {TERMS}",
    types=3,
    start="start",
    starts=1,
)


def active_products() -> pd.DataFrame:
    """1,200 markets of 30 products. PyBLP's time grows with the markets, so this favours it."""
    rng, ids = np.random.default_rng(0), {"market": "market", "product": "firm"}
    data = pd.DataFrame(rng.normal(size=(36_000, 3)), columns=["x", "w", "xi"])
    data["market"], data["firm"] = np.divmod(np.arange(36_000), 30)
    data = data.assign(quality=2 + data["x"] + 0.3 * data["xi"], cost=2 + 0.3 * data["w"])
    sold = sl.bertrand_prices(data, **ids, quality="quality", cost="cost", alpha=-2, sigma=0.5)
    data = data.join(sold, on=["market", "firm"])
    return sl.rival_instruments(data, market="market", columns=["x", "w"])


def varied_tastes(n: int) -> pd.DataFrame:
    """Markets with endogenous entry, in which the taste for x is random."""
    data, ids = sl.simulate_entry(n=n), {"market": "market", "product": "firm"}
    active = data.query("active == 1").eval("quality = 2 + x + xi")
    sold = sl.bertrand_prices(
        active, **ids, quality="quality", cost="cost", alpha=-2, random={"x": 0.8}
    )
    return data.drop(columns=["price", "share"]).join(sold, on=["market", "firm"])


def quiet_pyblp() -> Any:
    import pyblp

    pyblp.options.verbose = False
    return pyblp


def pyblp_nested(data: pd.DataFrame) -> Any:
    pyblp = quiet_pyblp()
    names = {"market": "market_ids", "share": "shares", "price": "prices"}
    names |= {z: f"demand_instruments{k}" for k, z in enumerate(["w", "rival_x", "rival_w"])}
    products = data.rename(columns=names).assign(nesting_ids=1)
    problem = pyblp.Problem(pyblp.Formulation("1 + x + prices"), products)
    return problem.solve(rho=0.5, method="1s", check_optimality="gradient")


def cars() -> pd.DataFrame:
    return pd.read_csv(quiet_pyblp().data.BLP_PRODUCTS_LOCATION)


def pyblp_random(data: pd.DataFrame) -> Any:
    """From our own default start, on the same nodes."""
    pyblp = quiet_pyblp()
    terms = "1 + hpwt + air + mpd + space + prices", "0 + prices + hpwt"
    rule = pyblp.Integration("product", 7)
    problem = pyblp.Problem(tuple(map(pyblp.Formulation, terms)), data, integration=rule)
    start = np.diag(0.5 / data[["prices", "hpwt"]].std(ddof=0))
    return problem.solve(start, method="1s", check_optimality="gradient")


random_coefficients = partial(
    sl.entry_demand,
    market="market_ids",
    product="car_ids",
    demand="shares ~ hpwt + air + mpd + space",
    price="prices",
    instruments=" + ".join(f"demand_instruments{k}" for k in range(8)),
    model="random",
    random="prices + hpwt",
    correction="none",
)


def cereals() -> tuple[pd.DataFrame, pd.DataFrame]:
    data = quiet_pyblp().data
    return pd.read_csv(data.NEVO_PRODUCTS_LOCATION), pd.read_csv(data.NEVO_AGENTS_LOCATION)


# Nevo's own starting values, as in PyBLP's tutorial.
TASTES, TRAITS = (
    ["Intercept", "prices", "sugar", "mushy"],
    ["income", "income_squared", "age", "child"],
)
SIGMA = np.diag([0.3302, 2.4526, 0.0163, 0.2441])
PI = np.array(
    [
        [5.4819, 0, 0.2037, 0],
        [15.8935, -1.2, 0, 2.6342],
        [-0.2506, 0, 0.0511, 0],
        [1.265, 0, -0.8091, 0],
    ]
)


def nevo(tables: tuple[pd.DataFrame, pd.DataFrame]) -> np.ndarray:
    """The estimates, and then the prices after a merger."""
    start = dict(zip(TASTES, SIGMA.diagonal(), strict=True))
    start |= {f"{TASTES[k]}:{TRAITS[d]}": PI[k, d] for k, d in np.argwhere(PI)}
    fit = sl.entry_demand(
        tables[0],
        market="market_ids",
        product="product_ids",
        owner="firm_ids",
        demand="shares ~ 1",
        absorb="product_ids",
        price="prices",
        instruments=" + ".join(f"demand_instruments{k}" for k in range(20)),
        model="random",
        random="1 + prices + sugar + mushy",
        agents=tables[1],
        demographics={
            k: " + ".join(compress(TRAITS, row)) for k, row in zip(TASTES, PI, strict=True)
        },
        start=start,
        correction="none",
    )
    rows = pd.MultiIndex.from_frame(tables[0][["market_ids", "product_ids"]])
    return np.append(fit.params, fit.counterfactual(owners={2: 1}).products["price"][rows])


def pyblp_nevo(tables: tuple[pd.DataFrame, pd.DataFrame]) -> np.ndarray:
    """With the optimiser and the tolerance of its tutorial."""
    pyblp = quiet_pyblp()
    terms = (
        pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
        pyblp.Formulation("1 + prices + sugar + mushy"),
    )
    problem = pyblp.Problem(
        terms, tables[0], pyblp.Formulation(" + ".join(["0", *TRAITS])), tables[1]
    )
    search = pyblp.Optimization("bfgs", {"gtol": 1e-5})
    fit = problem.solve(SIGMA, PI, optimization=search, method="1s", check_optimality="gradient")
    prices = fit.compute_prices(tables[0]["firm_ids"].replace(2, 1), costs=fit.compute_costs())
    return np.concatenate([fit.beta[0], fit.sigma.diagonal(), fit.pi[PI != 0], prices.ravel()])


def many_products(products: int) -> pd.DataFrame:
    return sl.simulate_many_products(n=1000, products=products)


def same_demand(ours: Any, theirs: Any) -> None:
    """Each of our estimates is among PyBLP's, which come in another order."""
    theirs = np.concatenate([theirs.beta.ravel(), theirs.rho.ravel(), np.diag(theirs.sigma)])
    gaps = np.abs(ours.params.to_numpy()[:, None] - theirs).min(axis=1)
    assert_allclose(gaps / ours.bse, 0, atol=1e-3)


CASES = [
    *(
        Race(name, against, 200, six_firms, first_step, partial(flexmix, errors=both), same_mixture)
        for name, against, both in [
            (
                "Entry first step, one start: T = 17,155, J = 6, 12 regressors, 3 types",
                "flexmix, without its standard errors",
                False,
            ),
            ("The same entry fit", "flexmix, with its standard errors", True),
        ]
    ),
    Race(
        "Nested logit demand, 36,000 rows",
        "PyBLP",
        5,
        active_products,
        partial(
            sl.entry_demand, **MODEL | {"entry": None, "demand": "share ~ x"}, correction="none"
        ),
        pyblp_nested,
        same_demand,
    ),
    Race(
        "Random coefficients, BLP cars",
        "PyBLP",
        3,
        cars,
        random_coefficients,
        pyblp_random,
        same_demand,
    ),
    Race(
        "Demographics and a merger, Nevo's cereals",
        "PyBLP",
        5,
        cereals,
        nevo,
        pyblp_nevo,
        partial(assert_allclose, rtol=1e-6),
    ),
    Growth(
        "Pooled demand in 1,000 markets, by products",
        50,
        many_products,
        partial(sl.entry_demand, **MANY),
    ),
    Footprint(
        "Pooled demand, 1,000 products in 1,000 markets",
        lambda rows: many_products(rows // 1000),
        partial(sl.entry_demand, **MANY),
    ),
    Growth(
        "Demand, Markov types",
        2000,
        lambda n: sl.simulate_entry(n=n, design="markov"),
        partial(sl.entry_demand, **MODEL, period="period", type_process="markov", rivals="sum"),
    ),
    Growth("Entry first step", 17_155, six_firms, first_step),
    Growth(
        "Demand with endogenous entry",
        5000,
        lambda n: sl.simulate_entry(n=n),
        partial(sl.entry_demand, **MODEL),
    ),
    *(
        Growth(
            f"Demand, {design}",
            2000,
            lambda n, design=design: sl.simulate_entry(n=n, design=design),
            partial(sl.entry_demand, **MODEL | options, rivals="sum"),
        )
        for design, options in [
            ("panel", {"period": "period"}),
            ("portfolios", {"product": "product", "owner": "firm"}),
        ]
    ),
    Growth(
        "Demand, random coefficients",
        2000,
        varied_tastes,
        partial(sl.entry_demand, **MODEL, model="random", random="x"),
    ),
    Growth(
        "Fixed costs of entry",
        1000,
        lambda n: sl.entry_demand(sl.simulate_entry_game(n=n), **MODEL, market_size="consumers"),
        lambda fit: fit.entry_game(cost="x + w + C(firm)"),
        attrgetter("params"),
    ),
]
