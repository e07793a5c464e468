"""Clusters that a program has made with Dask's own API, and passes as objects."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import harness
from tests.support import read_stored_rows, wait_until
from tests.sweeps import RUN_COUNT, GatedSweep

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}
GRID = {"name": "my-grid2", "instance": {"periods": 6, "demand": 1, "setup_cost": [3, 4, 5]}}


@pytest.fixture
def client(scheduler):
    with Client(scheduler, set_as_default=False) as client:
        yield client


@pytest.mark.long
def test_run_leaves_a_client_open_and_clean_and_names_its_tasks_for_the_grid(client):
    def list_plugins(dask_worker):
        return sorted(dask_worker.plugins)

    plugins_before = client.run(list_plugins)
    (summary,) = harness.run(GRID, cluster=client)
    assert summary.computed == 3
    assert client.submit(abs, -2).result() == 2
    assert client.run(list_plugins) == plugins_before
    wait_until(
        lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    )
    names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert "my_grid2" in names


@pytest.mark.slow
def test_run_takes_a_cluster_object_whose_scheduler_blocks_run_function():
    blocked = {"blocked_handlers": ["run_function"]}
    options = {"n_workers": 1, "threads_per_worker": 1, "scheduler_kwargs": blocked}
    with LocalCluster(**options, **LOOPBACK) as cluster:
        assert harness.run(GRID, cluster=cluster)[0].computed == 3
        assert cluster.status.name == "running"
    with pytest.raises(harness.HarnessError, match="cannot connect to the given LocalCluster"):
        harness.run(GRID, cluster=cluster, results="other")


@pytest.mark.long
def test_studies_take_a_client(client):
    instance = {"periods": 12, "demand": 1, "setup_cost": {"from": 3, "to": 22}}
    grid = {"instance": instance, "method": {"window_length": [2, 12]}}
    assert harness.tune(grid, budget=40, cluster=client).best["window_length"] == 12
    search = {"vary": {"setup_cost": {"from": 1, "to": 12}}}
    grid = {"name": "w", "instance": {"periods": 24, "demand": 1}, "search": search}
    (found,) = harness.worst_case(grid, cluster=client)
    assert found.cost > found.reference_cost


def test_run_rejects_a_closed_client_and_any_other_object(client):
    with pytest.raises(harness.InputError, match="cluster is of type int"):
        harness.run(GRID, cluster=8786)
    client.close()
    with pytest.raises(harness.HarnessError, match="the given Client is closed"):
        harness.run(GRID, cluster=client)


@pytest.mark.long
def test_client_takes_its_settings_from_the_cluster_file(client, write):
    write("cluster.yaml", "clusters: {mine: {kind: client, memory: 20MB}}")
    with pytest.raises(harness.HarnessError, match="a run may use 20 MB"):
        harness.run(GRID, cluster=client)
    with pytest.raises(harness.InputError, match="use the kind scheduler"):
        harness.run(GRID, cluster="mine")


@pytest.mark.long
@pytest.mark.parametrize("minimum", [0, 1])
def test_adaptive_cluster_grows_for_a_sweep_and_shrinks_after_it(tmp_path, minimum):
    sweep = GatedSweep(tmp_path, "pause: 0.5", gate=2)
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        cluster.adapt(minimum=minimum, maximum=2, interval="200ms")
        with ThreadPoolExecutor(1) as thread:
            launch = thread.submit(harness.run, sweep.grid, cluster=cluster)
            try:
                wait_until(lambda: len(list(tmp_path.glob("waiting-*"))) == 2 or launch.done())
            finally:
                sweep.open_gate()
            launch.result()
        assert len(list(tmp_path.glob("waiting-*"))) == 2
        sweep.assert_complete()
        wait_until(lambda: len(cluster.scheduler.workers) == minimum)


@pytest.mark.long
def test_sweeps_share_a_worker_with_each_other_and_with_queued_tasks(client, scheduler, tmp_path):
    directories = [tmp_path / name for name in "ab"]
    sweeps = []
    for directory in directories:
        directory.mkdir()
        sweeps.append(GatedSweep(directory, "pause: 0.4", gate=RUN_COUNT))
    launches = [
        threading.Thread(
            target=harness.run,
            args=[sweep.grid],
            kwargs={"cluster": scheduler, "results": sweep.directory / "results"},
        )
        for sweep in sweeps
    ]
    for launch in launches:
        launch.start()
    wait_until(lambda: all(len(read_stored_rows(directory)) for directory in directories))
    client.gather(client.map(time.sleep, [0.01] * 6, pure=False))
    assert all(launch.is_alive() for launch in launches)
    for launch, sweep in zip(launches, sweeps, strict=True):
        launch.join()
        sweep.assert_complete()


@pytest.mark.long
def test_worker_lifetime_loses_no_run_and_fails_one_that_outlasts_it(tmp_path):
    sweep = GatedSweep(tmp_path, "pause: 0.5", gate=RUN_COUNT - 1)
    options = {"n_workers": 1, "threads_per_worker": 1, "lifetime": "12s", "lifetime_restart": True}
    with LocalCluster(**options, **LOOPBACK) as cluster:
        (summary,) = harness.run(sweep.grid, cluster=cluster)
    assert (summary.computed, summary.errors) == (RUN_COUNT - 1, {"lost": 1})
