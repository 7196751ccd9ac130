"""Counts, ratings, many choices, instruments, panels and marginal effects: against R, and as the
sample grows. No peer fits the panel model, Lee's or Dahl's correction, or the polynomial curve."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import selection_lab as sl
from benchmarks.harness import Absent, Growth, Race, Timed, run_peer
from selection_lab.classical.replication.shapes import (
    simulate_options,
    simulate_panel,
    simulate_people,
)

X = "x + x1 + x2 + x3 + x4"
CHOICE = f"d ~ {X} + z"


def drawn(simulate: Any, n: int) -> pd.DataFrame:
    """A sample from the coverage study, with four idle regressors."""
    data = simulate(rng := np.random.default_rng(0), n)
    data = data.assign(**{f"x{k}": rng.normal(size=len(data)) for k in range(1, 5)})
    return data.astype({"d": int}) if "d" in data else data


people, options, waves = (
    partial(drawn, f) for f in (simulate_people, simulate_options, simulate_panel)
)


def in_r(package: str, prepare: str, call: str, answer: str, data: pd.DataFrame) -> Timed:
    """R's `answer` about the fit `f`, and its timing of the call: the best of three if quick."""
    install = f"install R, and its package {package}"
    script = f"""if (!suppressMessages(require({package}))) quit()
    t <- read.csv("data.csv"); {prepare}
    timed <- function() system.time(f <<- {call})[3]
    seconds <- timed()
    if (seconds < 5) seconds <- min(seconds, timed(), timed())
    cat("\\nfound", format(c(seconds, {answer}), digits = 12))"""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "fit.R").write_text(script)
        printed = run_peer(["Rscript", "fit.R"], install, cwd=folder)
    if "\nfound" not in printed:
        raise Absent(install)
    seconds, *found = map(float, printed.split("\nfound")[1].split())
    return Timed(np.array(found), seconds)


def same_slopes(equation: str, within: float, ours: Any, theirs: Any) -> None:
    """The slopes agree to `within` a standard error. The peers' searches stop sooner than ours."""
    slopes = ours.params[equation].drop("Intercept", errors="ignore")
    assert_allclose((slopes - theirs) / ours.bse[equation][slopes.index], 0, atol=within)


def same_curve(ours: Any, theirs: Any) -> None:
    """The two local fits smooth differently, so they agree only to a standard error."""
    curve = ours.mte([0.25, 0.5, 0.75])
    assert_allclose((curve["estimate"] - theirs) / curve["std_error"], 0, atol=1)


regimes = partial(sl.switching_regression, selection=f"level ~ {X} + z", outcomes=f"regime ~ {X}")
jobs = partial(sl.multinomial_selection, choice=f"job ~ {X} + z1 + z2", outcome=f"free ~ {X}")
rating = partial(sl.ordered_selection, selection=CHOICE, outcome=f"rating ~ {X}")
marginal = partial(sl.marginal_treatment_effects, treatment=CHOICE, outcome=f"normal ~ {X}")
FITS = {
    "Count": (people, partial(sl.count_selection, selection=CHOICE, outcome=f"count ~ {X}")),
    "Rating": (people, rating),
    "Brackets": (people, partial(rating, limits=[-0.5, 0.3, 1])),
    "Ordered regimes, ML": (people, regimes),
    "Ordered regimes, two-step": (people, partial(regimes, method="twostep")),
    "Dubin and McFadden": (options, jobs),
    "Lee's correction": (options, partial(jobs, method="lee")),
    "Dahl's correction": (options, partial(jobs, method="dahl")),
    "Heckman with instruments": (
        people,
        partial(
            sl.heckman,
            selection=f"{CHOICE} + q1 + q2",
            outcome=f"structural ~ {X} + w",
            endogenous="w",
            instruments="q1 + q2",
            method="twostep",
        ),
    ),
    "Panel": (
        waves,
        partial(sl.panel_selection, selection=CHOICE, outcome=f"y ~ {X}", entity="id", time="year"),
    ),
    "Marginal effects, normal": (people, marginal),
    "Marginal effects, polynomial": (people, partial(marginal, method="polynomial")),
    "Marginal effects, local": (people, partial(marginal, method="local")),
}
REGIMES = (
    f"msel(level ~ {X} + z, regime ~ {X}, groups = matrix(0:2), groups2 = matrix(0:2), data = t"
)
# For each race: its rows, the package, what R does before the clock starts, the call, the answer.
PEERS = {
    "Count": (
        2000,
        "PanelCount",  # a panel of one period is this model
        "t$id <- seq_len(nrow(t)); t$count[t$d == 0] <- NA",
        f'ProbitRE_PoissonRE({CHOICE}, count ~ {X}, t, "id", delta = 1, H = c(30, 5), '
        "verbose = -1)",
        "f$estimates[9:13, 1]",
        partial(same_slopes, "outcome", 0.5),
    ),
    "Rating": (
        20_000,
        "switchSelection",
        "t$rating[t$d == 0] <- -1",
        f"msel(list({CHOICE}, rating ~ {X}), data = t)",
        "f$coef[[2]]",
        partial(same_slopes, "outcome", 0.01),
    ),
    "Brackets": (
        2000,
        "sampleSelection",
        "t$rating <- t$rating + 1",
        f"selection({CHOICE}, rating ~ {X}, t, boundaries = c(-Inf, -0.5, 0.3, 1, Inf))",
        "coef(f)[9:13]",
        partial(same_slopes, "outcome", 0.01),
    ),
    "Ordered regimes, ML": (
        20_000,
        "switchSelection",
        "NULL",
        REGIMES + ")",
        "f$coef2[[1]][2, 2:6]",
        partial(same_slopes, "outcome[1]", 0.01),
    ),
    "Ordered regimes, two-step": (
        20_000,
        "switchSelection",
        "NULL",
        REGIMES + ', estimator = "2step")',
        "f$coef2[[1]][2, 2:6]",
        partial(same_slopes, "outcome[1]", 0.01),
    ),
    "Dubin and McFadden": (
        20_000,
        "switchSelection",
        "NULL",
        f"msel(formula3 = job ~ {X} + z1 + z2, formula2 = free ~ {X}, groups3 = 0:2, "
        'groups2 = matrix(0:2), data = t, estimator = "2step")',
        "f$coef2[[1]][2, 2:6]",
        partial(same_slopes, "outcome[1]", 0.01),
    ),
    "Heckman with instruments": (
        20_000,
        "sampleSelection",
        "NULL",
        f"heckit({CHOICE} + q1 + q2, structural ~ {X} + w, t, inst = ~ {X} + q1 + q2)",
        "coef(f)[11:16]",
        partial(same_slopes, "outcome", 0.01),
    ),
    "Marginal effects, normal": (
        20_000,
        "sampleSelection",
        "NULL",
        f'selection({CHOICE}, list(normal ~ {X}, normal ~ {X}), t, method = "2step")',
        "coef(f)[9:13]",
        partial(same_slopes, "outcome0", 0.01),
    ),
    "Marginal effects, local": (
        20_000,
        "localIV",  # which gives no standard errors
        "NULL",
        f"mte({CHOICE}, normal ~ {X}, t, bw = 0.1)",
        "mte_at(u = c(0.25, 0.5, 0.75), model = f)$value",
        same_curve,
    ),
}
CASES = [
    *(
        Race(
            f"{name}, n = {n:,}",
            peer[0],
            5,
            partial(FITS[name][0], n),
            FITS[name][1],
            partial(in_r, *peer),
            agree,
        )
        for name, (n, *peer, agree) in PEERS.items()
    ),
    *(Growth(name, 10_000, data, fit) for name, (data, fit) in FITS.items()),
]
