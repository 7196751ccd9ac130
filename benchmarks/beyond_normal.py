"""Copula fits against R's GJRM, the quantile bootstrap, and growth with the sample."""

import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.testing import assert_allclose

import selection_lab as sl
from benchmarks.classical import CHOICE, TERMS, heckman, people
from benchmarks.harness import Absent, Footprint, Growth, Race, Row, Timed, run_peer

INSTALL = "Rscript -e 'install.packages(\"GJRM\")'"
WAGES = {
    "selection": "inlf ~ educ + exper + e2 + black + nwifeinc + kidlt6 + kidge6",
    "outcome": "lwage ~ educ + exper + e2 + black",
}
SIMULATED = {"selection": CHOICE, "outcome": f"y ~ {TERMS}"}


def women() -> pd.DataFrame:
    kept = sl.load_data("cps91").query("not (hrwage < 1 or hrwage > 60)")
    return kept.select_dtypes("number").eval("e2 = exper ** 2 / 100")


def gjrm(model: dict[str, str], copula: str, data: pd.DataFrame) -> Timed:
    """The log-likelihood, and the better of two of R's own timings."""
    script = f"""if (!suppressMessages(require(GJRM, quietly = TRUE))) quit()
    d <- read.csv("data.csv")
    times <- replicate(2, system.time(fit <<- gjrm(
        list({model["selection"]}, {model["outcome"]}), data = d, model = "BSS",
        margins = c("probit", "N"), copula = "{copula}"))[["elapsed"]])
    cat(format(c(logLik(fit), min(times)), digits = 14))
    """
    with tempfile.TemporaryDirectory() as folder:
        data.fillna(0).to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "fit.R").write_text(script)
        printed = run_peer(["Rscript", "fit.R"], INSTALL, cwd=folder).split()
    if not printed:
        raise Absent(INSTALL)
    return Timed(*map(float, printed[-2:]))


def same_likelihood(ours: Any, theirs: float) -> None:
    assert_allclose(ours.llf, theirs, rtol=1e-8)


@dataclass(frozen=True)
class Bootstrap:
    """Five quantiles and 199 draws on 10,000 rows. The limit is a minute."""

    name: str

    def measure(self) -> Row:
        fit = partial(sl.quantile_selection, people(10_000), **SIMULATED)
        formula, start = fit(), time.perf_counter()
        resampled = fit(cov="bootstrap", n_boot=199)
        seconds, start = time.perf_counter() - start, time.perf_counter()
        fit()
        once = time.perf_counter() - start
        assert_allclose(resampled.bse, formula.bse, rtol=0.3)
        return {"seconds": seconds, "over the default fit": seconds / once, "met": seconds <= 60}


def experiment(data: pd.DataFrame) -> Any:
    return sl.lee_bounds(data, outcome="y", treatment="I(x3 > 0)")


CASES = [
    *(
        Race(
            f"{family.title()} copula, {label}",
            "GJRM",
            10,
            data,
            partial(sl.heckman, **model, copula=family),
            partial(gjrm, model, code),
            same_likelihood,
        )
        for label, data, model in [("cps91", women, WAGES), ("n = 100,000", people, SIMULATED)]
        for family, code in [("frank", "F"), ("gumbel", "G0")]
    ),
    Growth("Frank copula", 10_000, people, partial(heckman, copula="frank")),
    Growth("Quantile selection", 10_000, people, partial(sl.quantile_selection, **SIMULATED)),
    Growth("Lee bounds", 10_000, people, experiment),
    Footprint("Frank copula", people, partial(heckman, copula="frank")),
    Footprint("t errors", people, partial(heckman, errors="t")),
    Bootstrap("Quantile selection"),
]
