"""Results do not depend on the threads, and the compiler copes and explains itself."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from estimators import CASES, people
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import selection_lab as sl
from selection_lab.core import arrays


def of_people(name, n, **options):
    return lambda: CASES[name].fit(people(n), **options)


LARGE = {
    "heckman": of_people("heckman", 60_000),
    "bootstrap": of_people("twostep", 10_000, cov="bootstrap", n_boot=20),
    "series": of_people("series", 24_000),
    "cells": of_people("contraction", 40_000),
    "smooth": of_people("smooth", 4000),
    "mixture": of_people("mixture", 5000),
    "one regressor": of_people("independence", 10_000),
    "two regressors": of_people("independence", 1200, formula="y ~ x + z"),
    "entry starts": lambda: CASES["entry"].fit(sl.simulate_entry(n=8000)),
    "entry passes": lambda: CASES["entry"].fit(sl.simulate_entry(n=21_000), starts=1),
    "bounds": lambda: sl.returns_bounds(
        sl.simulate_returns(n=42_000), choice="s ~ 1", price="price", instruments="z"
    ),
}


@pytest.mark.parametrize("name", LARGE)
def test_two_threads_give_the_fit_of_one(name, monkeypatch):
    submit, tasks, fits = ThreadPoolExecutor.submit, [], []
    monkeypatch.setattr(ThreadPoolExecutor, "submit", lambda *a: tasks.append(1) or submit(*a))
    for count in (1, 2):
        with threadpool_limits(count):
            fits.append(LARGE[name]())
        assert bool(tasks) == (count == 2)
    assert_allclose(fits[0].conf_int(), fits[1].conf_int(), rtol=1e-8)
    if name != "bounds":  # they have no point estimate
        assert_allclose([fits[0].params, fits[0].bse], [fits[1].params, fits[1].bse], rtol=1e-8)


def test_a_replication_gets_one_thread():
    def threads(_):
        return max(pool["num_threads"] for pool in threadpool_info())

    with threadpool_limits(2):
        run = sl.monte_carlo(
            np.random.Generator.random, {"threads": threads}, reps=1, n_jobs=1, progress=False
        )
    assert run.draws["estimate"].item() == 1


def test_it_works_where_no_folder_can_hold_a_cache(tmp_path):
    """Files stand where the cache folders would go, which stops even the superuser."""
    package = shutil.copytree(
        Path(sl.__file__).parent,
        tmp_path / "selection_lab",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in [package, *filter(Path.is_dir, package.iterdir())]:
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__")
    environment = os.environ | {
        "XDG_CACHE_HOME": nowhere,
        "NUMBA_CACHE_DIR": nowhere,
        "HOME": nowhere,
    }
    script = "from selection_lab.core import special as s; print(s.__file__, s.normal_cdf(0.0))"
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    assert output.split() == [str(package / "core/special.py"), "0.5"]


def test_a_long_compilation_is_announced_once(capsys):
    def twice(x):
        return 2 * x

    twice.__module__, notice = "selection_lab.example", arrays._CompilerNotice()
    notice.spent, compiled = 10.0, arrays.njit(twice)
    with arrays.event.install_listener("numba:compile", notice):
        capsys.readouterr()
        assert (compiled(1), compiled(1.5)) == (2, 3.0)
    assert notice.said
    assert capsys.readouterr().err.count("is compiling") in (
        1,
        2,
    )  # the package's own may speak too


def test_other_peoples_generated_functions_still_compile():
    names = {}
    exec("def twice(x): return 2 * x", names)
    assert names["twice"].__module__ is None
    assert arrays.njit(names["twice"])(2) == 4
