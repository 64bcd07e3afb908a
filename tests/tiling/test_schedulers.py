import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
from scenes import simulate
from surfaces import assert_same

import insar_unwrap as iu

SCENE = simulate("rupture", 256)
SCENE.valid[:, 100:130] = False


def unwrap(phase=None):
    phase = da.from_array(SCENE.phase, 100) if phase is None else phase
    return iu.unwrap(phase, SCENE.coherence, mask=SCENE.valid, tile=96)


@pytest.fixture(scope="module")
def expected():
    with dask.config.set(scheduler="synchronous"):
        return unwrap()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": 120})  # for a restart on a busy machine
    with patience, cluster, distributed.Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.mark.parametrize(("scheduler", "workers"), [("threads", 2), ("threads", 7), ("processes", 2)])
def test_local_schedulers(expected, scheduler, workers):
    with dask.config.set(scheduler=scheduler, num_workers=workers):
        result = unwrap()
    assert_same(result, expected)
    assert result.metrics | {"seconds": 0} == expected.metrics | {"seconds": 0}


@pytest.mark.parametrize("persisted", [False, True])
def test_cluster(expected, client, persisted):
    phase = da.from_array(SCENE.phase, 100) + np.float32(0)
    with dask.config.set(scheduler="dask.distributed"), client.as_current():
        assert_same(unwrap(client.persist(phase) if persisted else phase), expected)


def test_a_worker_killed_mid_run(expected, client, tmp_path):
    """The second read of one chunk kills its worker, which by then holds solved tiles that must be made again."""
    reads, killed = tmp_path / "read", tmp_path / "killed"

    def read(block, block_id=None):
        if block_id == (1, 1):
            if reads.exists() and not killed.exists():
                killed.touch()
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            reads.touch()
        return block

    # With the client itself in dask's configuration, no worker could be started again.
    with dask.config.set(scheduler="dask.distributed"), client.as_current():
        result = unwrap(da.from_array(SCENE.phase, 100).map_blocks(read, meta=np.empty((0, 0), np.float32)))
    assert killed.exists()
    client.wait_for_workers(2, timeout=120)
    assert_same(result, expected)
