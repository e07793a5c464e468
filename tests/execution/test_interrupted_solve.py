"""A signal during a single solve."""

import signal
import sys

import pytest

from tests.support import COMMAND, needs_gurobi, needs_scip, wait_until

LONG = {"generator": "multi-item", "items": 25, "periods": 30, "time_between_orders": 3}
LONG |= {"utilization": 0.9, "name": "lp-rounding", "engine": "highs"}


@pytest.mark.long
def test_signal_ends_the_solve_command_with_its_incumbent(tmp_path, spawn):
    sets = [f"--set={key}={value}" for key, value in LONG.items()]
    solver = spawn(*COMMAND, "solve", *sets, "--set=exact.engine=highs", "--output", "plan.csv")
    wait_until(lambda: "The exact solve goes on" in solver.log.read_text())
    solver.send_signal(signal.SIGTERM)
    assert solver.wait(20) == 130
    assert "interrupted" in solver.log.read_text()
    assert len((tmp_path / "plan.csv").read_text().splitlines()) == 1 + 25 * 30


INTERRUPTED = """
import os, signal, harness
from harness.methods.incumbent_trace import IncumbentTrace

def interrupt_at_first_plan(self, cost):
    if not self.steps:
        self.steps.append(None)
        os.kill(os.getpid(), signal.SIGINT)

IncumbentTrace.record = interrupt_at_first_plan
try:
    harness.solve(**{keys!r}, exact=False, trace=True)
except KeyboardInterrupt as interrupt:
    print(interrupt.result.status, interrupt.result.plan.production.shape, interrupt)
"""


@pytest.mark.long
@pytest.mark.parametrize(
    ("engine", "items"),
    [
        ("highs", 25),
        pytest.param("gurobi", 20, marks=needs_gurobi),
        pytest.param("scip", 25, marks=[needs_scip, pytest.mark.long]),
    ],
)
def test_ctrl_c_ends_the_solve_function_with_its_incumbent(spawn, engine, items):
    keys = LONG | {"name": "mip", "engine": engine, "items": items}
    solver = spawn(sys.executable, "-c", INTERRUPTED.format(keys=keys))
    assert solver.wait(40) == 0
    assert f"time_limit ({items}, 30) The best plan so far costs" in solver.log.read_text()
