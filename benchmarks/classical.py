"""The classical models against gretl, against one pass over their data, and as the sample grows."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import selection_lab as sl
from benchmarks.harness import Footprint, Growth, Race, Row, Timed, best_time, run_peer
from selection_lab.core.estimation.likelihood import Likelihood

X, Z = [f"x{k}" for k in range(1, 11)], [f"x{k}" for k in range(3, 13)]
CHOICE, TERMS = "d ~ " + " + ".join(Z), " + ".join(X)
TREATED = " + ".join([*X[:-1], "d"])


def people(n: int = 100_000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 12)), columns=[f"x{k}" for k in range(1, 13)])
    v, e = rng.normal(size=(2, n))
    d, y = 0.2 + 0.3 * data[Z].sum(axis=1) + v > 0, 0.3 * data[X].sum(axis=1) + 0.5 * v + e
    return data.assign(d=d * 1, y=y.where(d), both=y + d, yes=(y + 0.5 * d > 0) * 1)


def gretl(command: str, data: pd.DataFrame) -> Timed:
    """The coefficients, and the best of three of gretl's own timings of the command."""
    script = f"""open data.csv --quiet
    loop 3 --quiet
        set stopwatch
        {command} --quiet
        printf "seconds %g\\n", $stopwatch
    endloop
    printf "coefficients %18.10g", $coeff'
    """
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False, na_rep="NA")
        Path(folder, "fit.inp").write_text(script)
        lines = run_peer(
            ["gretlcli", "-b", "fit.inp"], "apt install gretl", cwd=folder
        ).splitlines()
    found = {
        word: [x.split()[1:] for x in lines if x.startswith(word)]
        for word in ("seconds", "coefficients")
    }
    return Timed(np.array(found["coefficients"][0], float), np.array(found["seconds"], float).min())


def same_coefficients(ours: Any, theirs: Any) -> None:
    """Each of ours is among gretl's, which come in another order."""
    gaps = np.abs(ours.params.drop("error").to_numpy()[:, None] - theirs).min(axis=1)
    assert_allclose(gaps, 0, atol=1e-5)


heckman = partial(sl.heckman, selection=CHOICE, outcome=f"y ~ {TERMS}")
biprobit = partial(sl.biprobit, treatment=CHOICE, outcome=f"yes ~ {TREATED}")
HECKIT = f"heckit y const {' '.join(X)} ; d const {' '.join(Z)}"
BIPROBIT = f"biprobit yes d const {' '.join(X[:-1])} d ; const {' '.join(Z)}"


@dataclass(frozen=True)
class Anatomy:
    """Where a Heckman fit's time goes."""

    name: str

    def measure(self) -> Row:
        data, rows, evaluate = people(), [], Likelihood.__call__
        seconds, matrix = best_time(lambda: heckman(data)).seconds, data[X + Z].to_numpy().copy()
        one_pass = best_time(lambda: matrix.T @ matrix).seconds

        def counted(self: Likelihood, params: Any) -> Any:
            rows.append(self.size)
            return evaluate(self, params)

        Likelihood.__call__ = counted
        heckman(data)
        Likelihood.__call__, passes = evaluate, sum(rows) / len(data)
        return {
            "fit (s)": seconds,
            "passes": passes,
            "cross products (s)": one_pass,
            "over the floor": seconds / (passes * one_pass),
        }


FITS = {
    "Heckman ML": heckman,
    "Heckman two-step": partial(heckman, method="twostep"),
    "Series": partial(heckman, method="series"),
    "Bivariate probit": biprobit,
    "Probit with selection": partial(
        sl.probit_selection, selection=CHOICE, outcome=f"yes ~ {TERMS}"
    ),
    "Treatment regression": partial(
        sl.treatment_regression, treatment=CHOICE, outcome=f"both ~ {TREATED}"
    ),
    "Switching regression": partial(
        sl.switching_regression,
        selection=CHOICE,
        outcome0=f"both ~ {TERMS}",
        outcome1=f"both ~ {TERMS}",
    ),
}
COMMANDS = {
    "Heckman ML": HECKIT,
    "Heckman two-step": HECKIT + " --two-step",
    "Bivariate probit": BIPROBIT,
}
CASES = [
    *(
        Race(
            f"{name}, n = 100,000",
            "gretl",
            8,
            people,
            FITS[name],
            partial(gretl, command),
            same_coefficients,
        )
        for name, command in COMMANDS.items()
    ),
    *(Growth(name, 10_000, people, fit) for name, fit in FITS.items()),
    Footprint("Heckman ML", people, heckman),
    Anatomy("Heckman ML"),
]
