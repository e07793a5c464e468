import mmap
import time

import psutil
import pytest

import harness
from harness.base.errors import OverloadError
from harness.base.output import MAX_OUTPUT_BYTES
from harness.execution.protocol import SHARED_BYTES
from harness.execution.workers.meter import RunMeter
from harness.experiment.evaluation import Evaluation
from harness.methods.branch_and_bound import Mip
from harness.methods.outcome import Outcome
from tests.support import wait_until

METHODS = """
import ctypes, subprocess, sys, time

ALLOCATE = "import time; block = b'x' * 300_000_000; time.sleep(1)"
SPIN = "import time\\nwhile time.process_time() < 0.3: pass"

def act(instance, action):
    if action == "allocate":
        block = b"x" * 300_000_000
    elif action == "child":
        subprocess.run([sys.executable, "-c", f"{ALLOCATE}\\n{SPIN}"])
    elif action == "sleep":
        time.sleep(0.3)
        print("x" * 10_000, "end", end="")
    else:
        ctypes.CDLL(None).printf(b"from C")
        assert action == "print"
    return instance.demand
"""


def test_rows_hold_each_runs_own_cpu_time_memory_and_output(write, sweep):
    write("own.py", METHODS)
    method = {"name": "own.py:act", "action": ["allocate", "print", "child", "sleep", "fail"]}
    sweep("results", {"instance": {"periods": 2, "demand": 1, "setup_cost": 1}, "method": method})
    rows = harness.load().set_index("action")

    extra_megabytes = (rows["peak_memory_bytes"] - rows["peak_memory_bytes"].min()) / 1e6
    assert sorted(extra_megabytes[extra_megabytes > 200].index) == ["allocate", "child"]
    assert rows.loc["child", "cpu_seconds"] >= 0.3 > rows.loc["sleep", "cpu_seconds"]
    output = rows["run.output"].dropna().to_dict()
    assert output == {"print": "from C", "sleep": "x" * (MAX_OUTPUT_BYTES - 4) + " end"}
    assert harness.query('SELECT "run.output" FROM errors').iloc[0, 0] == "from C"


@pytest.mark.parametrize(
    ("time_limit", "seconds", "cpu_seconds", "is_overloaded"),
    [(10, 10, 4.9, True), (10, 10, 5.1, False), (60, 10, 1, False), (None, 10, 1, False)],
)
def test_meter_rejects_a_run_that_lost_half_of_its_time_limit(
    time_limit, seconds, cpu_seconds, is_overloaded
):
    method = Mip(name="mip", engine="highs", time_limit=time_limit)
    meter = RunMeter(mmap.mmap(-1, SHARED_BYTES), None)
    meter.start(method)
    result = Evaluation(Outcome("time_limit"), seconds, cpu_seconds=cpu_seconds)
    if is_overloaded:
        with pytest.raises(OverloadError, match=r"5\.1 of its 10\.0 s"):
            meter.stop(method, result)
    else:
        assert meter.stop(method, result).peak_memory_bytes > 0


@pytest.mark.long
def test_starved_run_is_a_failed_attempt_that_the_next_launch_repeats(write, launch):
    write(
        "g.yaml",
        """
        instance: {generator: multi-item, items: 30, periods: 20, setup_time: 20,
                   time_between_orders: 3, utilization: 0.8, seed: 1}
        method: {name: mip, engine: highs, time_limit: 4}
        exact: false
        """,
    )
    launcher = launch("g.yaml", "--workers", "1")

    def find_runners():
        children = launcher.children(recursive=True)
        return [child for child in children if "runner import serve" in " ".join(child.cmdline())]

    runner, *_ = wait_until(find_runners)
    with pytest.raises(psutil.NoSuchProcess):  # noqa: PT012
        while True:
            runner.suspend()
            time.sleep(0.08)
            runner.resume()
            time.sleep(0.02)
    launcher.wait(60)
    assert harness.query("SELECT cause FROM errors")["cause"].tolist() == ["overload"]
    assert [summary.computed for summary in harness.run("g.yaml")] == [1]
