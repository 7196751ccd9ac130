"""The runner: the same draws on any workers, failures on record, and stores that survive."""

import json
import shutil
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import selection_lab as sl

quiet = partial(sl.monte_carlo, n_jobs=1, progress=False)


def design():
    """Local functions, which workers receive by value, as they would from a notebook."""
    return (
        lambda rng: pd.Series(rng.normal(size=20)),
        {"moments": lambda y: {"mean": y.mean(), "var": y.var()}},
    )


def test_draws_do_not_depend_on_workers_or_length():
    one = quiet(*design(), reps=30, seed=3)
    assert_frame_equal(quiet(*design(), reps=30, seed=3, n_jobs=2).draws, one.draws)
    assert_frame_equal(quiet(*design(), reps=10, seed=3).draws, one.draws.iloc[:20])
    assert not np.isin(
        quiet(*design(), reps=30, seed=4).draws["estimate"], one.draws["estimate"]
    ).any()


def test_a_dask_cluster_gives_the_same_draws(tmp_path):
    from dask.distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        run = quiet(*design(), reps=20, n_jobs=-1, store=tmp_path / "run")
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert_frame_equal(run.draws, quiet(*design(), reps=20).draws)


def test_failures_are_recorded_and_counted():
    def fragile(u):
        if u < 0.2:
            raise ZeroDivisionError("too small")
        if u > 0.9:
            warnings.warn("rather large", stacklevel=1)
        return SimpleNamespace(params=pd.Series({"u": u}), converged=u > 0.5)

    estimators = {"plain": lambda u: {"u": u}, "fragile": fragile, "hopeless": lambda u: "text"}
    with pytest.warns(sl.EstimationWarning, match="failed or did not converge"):
        run = quiet(lambda rng: rng.random(), estimators, truth=0.5, reps=100)
    u, table = run.draws.query("estimator == 'plain'")["estimate"], run.summary()
    row = table.loc["fragile", "u"]
    assert row["failed"] == (u < 0.5).sum()
    assert row["not_converged"] == u.between(0.2, 0.5).sum()
    assert row["warned"] == (u > 0.9).sum()
    assert_allclose(row["bias"], u[u > 0.5].mean() - 0.5)
    assert (run.failures["message"] == "ZeroDivisionError: too small").sum() == (u < 0.2).sum()
    assert table.loc["hopeless", "failed"].item() == 100


def test_an_estimator_cannot_spoil_the_data_of_the_next():
    def vandal(y):
        y[:] = 0
        return y.sum()

    run = quiet(lambda rng: np.ones(3), {"first": vandal, "second": np.sum}, reps=2)
    assert run.draws["estimate"].tolist() == [0, 3, 0, 3]


def test_a_truth_that_matches_nothing_is_pointed_out():
    with pytest.warns(sl.EstimationWarning, match="Did you mean"):
        quiet(*design(), truth={"maen": 0}, reps=2)


def test_curves_are_scored_against_theory():
    levels = np.linspace(0.05, 0.95, 10)
    shifted = {"ecdf": lambda u: {("F", q): np.mean(u <= q) + 0.1 for q in levels}}
    run = quiet(lambda rng: rng.random(50), shifted, truth={("F", q): q for q in levels}, reps=400)
    row = run.curve_summary().iloc[0]
    assert abs(row["ibias2"] - 0.01) < 3 * row["ibias2_mcse"]
    assert abs(row["imse"] - 0.01 - np.mean(levels * (1 - levels)) / 50) < 3 * row["imse_mcse"]


def test_a_store_resumes_from_any_byte(tmp_path):
    whole = quiet(*design(), reps=4, store=tmp_path / "whole")
    content = (tmp_path / "whole/draws.jsonl").read_bytes()
    for cut in [0, 1, content.index(b"\n"), content.index(b"\n") + 1, len(content) - 2]:
        folder = shutil.copytree(tmp_path / "whole", tmp_path / str(cut))
        (folder / "draws.jsonl").write_bytes(content[:cut])
        assert_frame_equal(quiet(*design(), reps=4, store=folder).draws, whole.draws)
        assert (folder / "draws.jsonl").read_bytes() == content


def test_a_killed_run_resumes_without_repeating_work(tmp_path):
    script = (
        "import sys, numpy as np, selection_lab as sl\n"
        "sl.monte_carlo(lambda rng: rng.normal(size=5), {'mean': np.mean}, reps=10**5, n_jobs=1,"
        " store=sys.argv[1], progress=False)"
    )
    lines = tmp_path / "draws.jsonl"
    with subprocess.Popen([sys.executable, "-c", script, tmp_path]) as process:
        while process.poll() is None and not (lines.exists() and lines.stat().st_size > 2000):
            time.sleep(0.01)
        process.kill()
    done, calls = sl.load_run(tmp_path).reps, []

    def simulate(rng):
        calls.append(1)
        return rng.normal(size=5)

    run = quiet(simulate, {"mean": np.mean}, reps=done + 5, store=tmp_path)
    assert done > 0
    assert len(calls) == 6  # five new ones, and one to check the design
    assert_frame_equal(run.draws, quiet(simulate, {"mean": np.mean}, reps=done + 5).draws)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed 0, not 1"),
        ({"truth": {"mean": 1}}, "truth"),
        ({"simulate": lambda rng: pd.Series(rng.normal(size=21))}, "another simulator"),
        ({"estimators": {"other": np.mean}}, "estimators"),
        ({"estimators": {"moments": lambda y: {"mean": y.median(), "var": 1}}}, "other estimates"),
    ],
)
def test_another_design_is_refused(tmp_path, change, message):
    options = dict(zip(["simulate", "estimators"], design(), strict=True), store=tmp_path)
    quiet(**options, reps=3)
    before = (tmp_path / "draws.jsonl").read_bytes()
    with pytest.raises(sl.DataError, match=message):
        quiet(**options | change, reps=5)
    assert (tmp_path / "draws.jsonl").read_bytes() == before


def test_foreign_and_newer_folders_are_refused(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(sl.DataError, match="not a Monte Carlo store"):
        quiet(*design(), reps=1, store=tmp_path)
    (tmp_path / "design.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(sl.DataError, match="format 99"):
        sl.load_run(tmp_path)


def test_a_store_of_format_1_opens_whole():
    run = sl.load_run(Path(__file__).with_name("store_format_1"))
    assert (run.reps, run.seed) == (3, 7)
    assert run.failures["message"].tolist() == ["ValueError: no", "Did not converge."]
    assert run.draws["upper"].tolist() == [np.inf, 3.0]
    assert run.summary().loc[("a", "eq", "x"), ["bias", "coverage"]].tolist() == [0.5, 1]


def test_a_study_inside_an_estimator_finishes():
    def inner(y):
        options = {"reps": 3, "n_jobs": 2, "progress": False}
        return (
            sl.monte_carlo(lambda rng: rng.choice(y, 5), {"m": np.mean}, **options)
            .draws["estimate"]
            .mean()
        )

    runs = [
        sl.monte_carlo(
            lambda rng: rng.normal(size=9), {"a": inner}, reps=4, n_jobs=k, progress=False
        )
        for k in (1, 2)
    ]
    assert runs[0].draws.equals(runs[1].draws)


@pytest.mark.parametrize("share", [0.5, 1])
def test_failed_draws_are_run_again_after_a_repair(tmp_path, share):
    calls = []

    def study(estimate, **options):
        return sl.monte_carlo(
            lambda rng: rng.random(), {"a": estimate}, reps=12, n_jobs=1, progress=False, **options
        )

    for estimate in (lambda u: u / (u > share), float):
        with pytest.warns(sl.EstimationWarning, match="retry_failed=True"):
            failures = len(study(estimate, store=tmp_path).failures)
    repaired = study(lambda u: calls.append(u) or u, store=tmp_path, retry_failed=True)
    assert len(calls) == failures + 1  # one more checks that the design is the same
    assert repaired.draws.equals(study(float).draws)
    assert sl.load_run(tmp_path).draws.equals(repaired.draws)


def test_workers_have_a_limit_and_an_idle_option_warns():
    with pytest.raises(sl.DataError, match="n_jobs is 1,000,000, and the limit is 1,024"):
        quiet(*design(), n_jobs=10**6)
    with pytest.raises(ValueError, match="-1 for one per core"):
        quiet(*design(), n_jobs=0)
    with pytest.warns(sl.EstimationWarning, match="retry_failed= had no effect"):
        assert quiet(*design(), reps=2, retry_failed=True).reps == 2


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_goes_only_to_a_terminal(monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    quiet(*design(), reps=2, progress="Waiting")
    assert ("Waiting" in capsys.readouterr().err) == terminal
