"""The same calls on threads and on a local Dask cluster, on loopback."""

import _thread
import os
import signal
import threading
import time

import joblib
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from support import designs, numbered

import semmed


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def finished(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_resamples_are_the_same_on_a_cluster(client):
    before = sum(finished(client).values())
    with joblib.parallel_config(backend="dask"):
        found = numbered(5).indirect(method="bca")
    assert sum(finished(client).values()) > before
    pd.testing.assert_frame_equal(found, numbered(5).indirect(method="bca"), check_exact=True)


@pytest.mark.parametrize("name", designs(200))
def test_every_estimator_gives_the_same_on_any_workers(client, name, capsys):
    def intervals(**options):
        fit = designs(200)[name](boot=24, **options)
        fit._analysis.estimator.chunk = 8  # several batches, even of so few resamples
        return fit.indirect(method="percentile")

    alone, before = intervals(n_jobs=1, progress=True), sum(finished(client).values())
    assert "Resampling" in capsys.readouterr().err
    pd.testing.assert_frame_equal(intervals(n_jobs=2), alone, check_exact=True)
    with joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(intervals(), alone, check_exact=True)
    assert sum(finished(client).values()) > before


@pytest.fixture
def keyboard():
    """A process that a shell starts in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("keyboard")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_stops_the_batches_and_leaves_the_fit_usable(n_jobs, monkeypatch):
    """Every estimator's resamples pass through the same loop."""
    fit, started = numbered(5, n_jobs=n_jobs), []
    estimator = fit._analysis.estimator
    refit, estimator.chunk = estimator.refit, 10

    def interrupted(weights):
        started.append(weights)
        if weights.chunk == 3:
            _thread.interrupt_main()
        time.sleep(0.01)
        return refit(weights)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(estimator, "refit", interrupted)
        fit.indirect()
    assert len(started) < 100  # of 500
    assert fit.indirect()["lower"].notna().all()


def test_power_is_the_same_when_a_worker_is_lost_midway(client):
    def study():
        return semmed.power(
            {"a1": 0.3, "b1": 0.2, "b3": 0.1}, model=3, at={"w": 1}, n=100, test=["bc", "joint"], reps=3000
        )

    before, lost, done = finished(client), [], threading.Event()
    processes = client.run(os.getpid)

    def lose_a_worker():
        while not lost and not done.is_set():
            if busy := [name for name, count in finished(client).items() if count > before[name] + 1]:
                os.kill(processes[busy[0]], 9)
                lost.append(busy[0])
            time.sleep(0.02)

    killer = threading.Thread(target=lose_a_worker)
    killer.start()
    try:
        with joblib.parallel_config(backend="dask"):
            found = study()
        assert lost
    finally:
        done.set()
        killer.join()
    pd.testing.assert_frame_equal(found, study(), check_exact=True)
