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
from numba.core import event
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import selection_lab as sl
from selection_lab.core.numerics import compiler


def of_people(name, n, **options):
    return lambda: CASES[name].fit(people(n), **options)


LARGE = {
    "heckman": of_people("heckman", 60_000),
    "bootstrap": of_people("twostep", 10_000, cov="bootstrap", n_boot=20),
    "series": of_people("series", 24_000),
    "cells": of_people("contraction", 40_000),
    "smooth": of_people("smooth", 4000),
    "mixture": of_people("mixture", 30_000),
    "one regressor": of_people("independence", 10_000),
    "two regressors": of_people("independence", 10_000, formula="y ~ x + z"),
    "orthants": of_people("independence", 1200, formula="y ~ x + z", measure="orthants"),
    "entry starts": lambda: CASES["entry"].fit(sl.simulate_entry(n=8000), starts=3),
    "entry passes": lambda: CASES["entry"].fit(sl.simulate_entry(n=21_000), starts=1),
    "bounds": lambda: sl.returns_bounds(
        sl.simulate_returns(n=42_000), choice="s ~ 1", price="price", instruments="z"
    ),
}


@pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")  # one table for all models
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


@pytest.fixture
def package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(sl.__file__).parent, tmp_path / "selection_lab", ignore=ignored)


def call_kernel(package, first="", **environment):
    """In a new process: a kernel's value, and whether it came from the cache."""
    script = first + "from selection_lab.caller import outer as f\n"
    script += "print(f(1), len(f._compiled.stats.cache_hits))"
    own = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", script]
    output = subprocess.check_output(command, cwd=package.parent, env=own | environment, text=True)
    return tuple(map(int, output.split()))


def write_kernels(package, added):
    start = "from selection_lab.core.numerics.arrays import kernel\n"
    (package / "callee.py").write_text(f"{start}@kernel\ndef inner(x): return x + {added}\n")
    start += "from selection_lab.callee import inner\n"
    (package / "caller.py").write_text(f"{start}@kernel\ndef outer(x): return inner(x)\n")


def test_an_upgrade_of_a_callee_in_another_file_takes_effect(package):
    write_kernels(package, 1)
    assert [call_kernel(package), call_kernel(package)] == [(2, 0), (2, 1)]
    write_kernels(package, 5)
    assert call_kernel(package) == (6, 0)


def test_an_edit_that_a_kernel_does_not_reach_keeps_its_cache(package):
    write_kernels(package, 1)
    call_kernel(package)
    for path in [package / "core/errors.py", *package.glob("*.py")]:
        path.write_text("# A new line.\n" + path.read_text() + "\nUNRELATED = 1\n")
    assert call_kernel(package) == (2, 1)


def test_a_damaged_cache_file_is_compiled_again(package):
    def flipped(content):
        middle = len(content) // 2
        return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]

    write_kernels(package, 1)
    call_kernel(package)
    for pattern, damage in [
        ("*.nbi", lambda _: b""),
        ("*.nbc", lambda x: x[:99]),
        ("*.nbc", flipped),
    ]:
        for path in (package / "__pycache__").glob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert call_kernel(package) == (2, 0)
    assert call_kernel(package) == (2, 1)


def test_it_works_where_no_folder_can_hold_a_cache(package):
    """Files stand where the cache folders would go, which stops even the superuser."""
    write_kernels(package, 1)
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(
        ["XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "HOME"], str(package / "__pycache__")
    )
    assert call_kernel(package, **nowhere) == (2, 0)


def test_a_long_compilation_is_announced_once(capsys):
    def twice(x):
        return 2 * x

    twice.__module__, notice = "selection_lab.example", compiler._CompilerNotice()
    notice.spent, compiled = 10.0, compiler.njit(twice)
    with event.install_listener("numba:compile", notice):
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
    assert compiler.njit(names["twice"])(2) == 4


CHANGES = {
    "no class": "del numba.core.caching.IndexDataCacheFile",
    "no events": "sys.modules['numba.core.event'] = None",
    "no packing": "del numba.core.caching.IndexDataCacheFile._dump",
    "other layout": "numba.core.dispatcher.Dispatcher.enable_caching = lambda self: None",
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_inside_numba_costs_only_speed(package, change):
    write_kernels(package, 1)
    value, _ = call_kernel(package, f"import sys, numba.core.event\n{CHANGES[change]}\n")
    assert value == 2
