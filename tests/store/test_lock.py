"""One launcher per grid, on any host."""

import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import harness
from harness.base.errors import StorageError
from harness.store.launches import lease
from harness.store.launches.lock import acquire_lock, find_lock_holder
from harness.store.parquet.layout import ResultsDirectory
from tests.support import wait_until

ELSEWHERE = """
import pathlib, socket, time
from harness.store.launches import lease
from harness.store.parquet.layout import ResultsDirectory
from harness.store.launches.lock import acquire_lock

socket.gethostname, lease.RENEW_SECONDS = lambda: "login2", 0.1
with acquire_lock(ResultsDirectory(pathlib.Path("results")).get_grid("g")) as check:
    print("held", flush=True)
    while True:
        time.sleep(0.05)
        check()
"""
RESULTS = ResultsDirectory(Path("results"))


@pytest.mark.parametrize("stop_signal", [signal.SIGKILL, signal.SIGSTOP])
def test_lease_expires_when_its_holder_stops(monkeypatch, spawn, stop_signal):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.1)
    other = spawn(sys.executable, "-c", ELSEWHERE)
    wait_until(lambda: "held" in other.log.read_text())
    assert "login2" in find_lock_holder(RESULTS.get_grid("g"))
    with (
        pytest.raises(harness.InputError, match=r"already being run.*login2"),
        acquire_lock(RESULTS.get_grid("g")),
    ):
        pass

    other.send_signal(stop_signal)
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.5)
    with acquire_lock(RESULTS.get_grid("g")) as check:
        if stop_signal == signal.SIGSTOP:
            other.send_signal(signal.SIGCONT)
            assert other.wait(10) == 1
            assert "another took over" in other.log.read_text()
        check()
    assert find_lock_holder(RESULTS.get_grid("g")) is None


@pytest.mark.parametrize("stale_content", [None, "", '{"host": "login2", "pid": 1, "at": 0}'])
def test_lease_goes_to_one_of_many_contenders(monkeypatch, write, stale_content):
    for attempt in range(10):
        path = write(f"{attempt}/lease", stale_content or "")
        if stale_content is None:
            path.unlink()
        contenders = [lease.Lease(path) for _ in range(8)]
        barrier = threading.Barrier(len(contenders))

        def wait_for_expiry(*_, barrier=barrier):
            if stale_content is None:
                return False  # the winner is alive
            barrier.wait()  # so all have seen the same lease
            return True

        monkeypatch.setattr(lease.Lease, "_wait_for_expiry", wait_for_expiry)
        with ThreadPoolExecutor(len(contenders)) as pool:
            won = list(pool.map(lease.Lease.acquire, contenders))
        assert sum(won) == 1
        assert [contender.is_owned() for contender in contenders] == won
        for contender in contenders:
            contender.release()
        assert not list(path.parent.iterdir())


def test_lock_error_names_the_path_and_not_the_space(write):
    write("results/launches", "a file where a directory should be")
    with (
        pytest.raises(StorageError, match="Check the path") as caught,
        acquire_lock(RESULTS.get_grid("g")),
    ):
        pass
    assert "space" not in str(caught.value)
