"""A bootstrap gives the same draws on a cluster as on one core, even if a worker dies."""

import os

import joblib
import numpy as np
from estimators import SELECTED, people
from numpy.testing import assert_array_equal

import selection_lab as sl
from selection_lab.core.estimation.designs import bootstrap


def test_a_cluster_that_loses_a_worker_gives_the_same_draws(tmp_path):
    from dask.distributed import Client, LocalCluster

    def fitted():
        return sl.heckman(people(), **SELECTED, cov="bootstrap", n_boot=20)

    home, fuse, alone = os.getpid(), tmp_path / "fuse", fitted()
    values = people()[["x", "y"]].to_numpy()

    def sums(weights):
        if os.getpid() != home:
            try:
                fuse.unlink()
            except FileNotFoundError:
                pass
            else:
                os._exit(1)  # the first worker to get here dies in the middle of its batch
        return np.append(weights @ values, os.getpid())

    fuse.touch()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        draws, shared = bootstrap(sums, alone._sample, 40, seed=0), fitted()
    assert not fuse.exists()
    assert home not in draws[:, 2]
    assert_array_equal(draws[:, :2], bootstrap(sums, alone._sample, 40, seed=0)[:, :2])
    assert_array_equal(shared.cov_params(), alone.cov_params())
