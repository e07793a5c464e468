import shutil
import subprocess
from contextlib import suppress
from textwrap import dedent

import psutil
import pytest
from distributed import LocalCluster
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

import harness  # noqa: E402
from tests.support import COMMAND, MARKUP_TEXT, run_cli  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _use_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session", autouse=True)
def _use_temporary_state_directory(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        return path

    return write_file


@pytest.fixture
def spawn(tmp_path):
    """Starts a process in the background. Whatever is left of it is ended after the test."""
    started = []

    def start(*command, **options):
        log = tmp_path / f"process-{len(started)}.log"
        with log.open("w") as file:
            process = psutil.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
                **{"cwd": tmp_path, **options},
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


@pytest.fixture
def launch(spawn):
    return lambda *arguments, **options: spawn(*COMMAND, "run", *arguments, **options)


@pytest.fixture(scope="session")
def swept(tmp_path_factory):
    """A folder whose results hold four grids. `results` is a copy that a test may change."""
    directory = tmp_path_factory.mktemp("swept [1] it's")
    (directory / "own.py").write_text(
        "def broken(instance):\n    raise ValueError('<i>no</i> plan')"
    )
    random = {"generator": "random", "periods": 12, "setup_cost": "100 * scale", "seed": [1, 2, 3]}
    common = {"vars": {"scale": [2, 5]}, "instance": random}
    broken = {"name": f"{directory}/own.py:broken"}
    harness.run(
        {
            **common,
            "name": "mixed",
            "instance": {**random, "label": [MARKUP_TEXT, "=1+1"]},
            "method": [{"window_length": [1, 2, 4]}, {"name": "eoq"}, broken],
        },
        {**common, "name": "wide", "method": {"window_length": 6, "ties": ["early", "late"]}},
        {**common, "name": "narrow", "method": {"window_length": 1}},
        {**common, "name": f"doomed ../{MARKUP_TEXT}", "method": broken},
        results=directory / "results",
        quiet=True,
    )
    return directory


@pytest.fixture
def results(swept, tmp_path):
    return shutil.copytree(swept / "results", tmp_path / "results")


@pytest.fixture(scope="session")
def reproduced(tmp_path_factory):
    directory = tmp_path_factory.mktemp("paper")
    summary = run_cli("reproduce", cwd=directory).stdout
    assert "holds only under ties late" in summary
    assert "results/report/claims.md" in summary
    assert max(map(len, summary.splitlines())) <= 80
    return directory / "results"


@pytest.fixture(scope="session")
def scheduler():
    """The address of a real cluster that stays up, which spares a launch from starting one."""
    pages = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **pages) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def sweep(scheduler):
    """Launches a grid into a folder, with overrides, and gives its summary."""

    def run(results_directory, grid, redo=None, **overrides):
        options = {"results": results_directory, "overrides": overrides, "redo": redo}
        (summary,) = harness.run(grid, cluster=scheduler, **options)
        return summary

    return run
