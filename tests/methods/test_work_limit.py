"""Under a `work_limit`, the plan depends on neither the clock nor the processor."""

import os
import subprocess
import sys
import time
from itertools import count

import pytest

import harness
from harness.methods.method import Method
from harness.studies.grid.expansion import Grid
from tests.support import ROOT, needs_gurobi, needs_scip, read_stored_rows

GENERATED = {"generator": "multi-item", "time_between_orders": 3, "setup_time": 20, "seed": 1}
STUDIES = ROOT / "grids" / "studies"
INSTANCES = {
    "plain": GENERATED | {"items": 20, "periods": 12, "utilization": 0.85},
    "levels": GENERATED | {"items": 20, "periods": 12, "levels": 3, "utilization": 0.6},
    "carry-over": GENERATED | {"items": 15, "periods": 12, "carry_over": True},
    "changeovers": GENERATED | {"items": 10, "periods": 8, "changeovers": True, "utilization": 0.6},
    "lines": {"builder": f"{STUDIES}/lines.py:lines", "file": min(STUDIES.glob("lines/*.txt"))},
    "plants": {"builder": f"{STUDIES}/plants.py:plants", "file": max(STUDIES.glob("plants/*.dat"))},
}
INSTANCE_NAMES = [
    name if name in ("plain", "levels") else pytest.param(name, marks=pytest.mark.long)
    for name in INSTANCES
]
# What an older processor would make numpy, OpenBLAS, numba and the C library do.
OLD_PROCESSOR = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Nehalem",
    "NUMBA_CPU_NAME": "generic",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA",
}


def run_auto(name, work_limit=0.6, engine="highs", **keys):
    instance = next(Grid({"instance": INSTANCES[name]}).iter_instances())
    keys |= {"name": "auto", "engine": engine, "exact": False, "trace": True}
    result = harness.solve(instance, work_limit=work_limit, **keys)
    return result.iterations, [float(f"{step.objective:.11g}") for step in result.trace]


def patch_fast_clock(monkeypatch):
    ticks = count(time.perf_counter(), 3.0)
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))


@pytest.mark.long
@pytest.mark.parametrize("name", INSTANCE_NAMES)
def test_work_limit_is_independent_of_the_clock(name, monkeypatch):
    expected = run_auto(name)
    patch_fast_clock(monkeypatch)
    assert expected[1]
    assert run_auto(name) == expected


@pytest.mark.long
@pytest.mark.parametrize(
    "engine", [pytest.param("gurobi", marks=needs_gurobi), pytest.param("scip", marks=needs_scip)]
)
def test_work_limit_is_independent_of_the_clock_on_other_solvers(monkeypatch, engine):
    expected = run_auto("plain", 0.1, engine)
    patch_fast_clock(monkeypatch)
    assert run_auto("plain", 0.1, engine) == expected


@pytest.mark.long
def test_work_limit_is_independent_of_the_processor(tmp_path):
    code = f"from {__name__} import *; print([run_auto(name, 3) for name in INSTANCES])"
    other = os.environ | OLD_PROCESSOR | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=other, cwd=ROOT, text=True)
    assert printed.strip() == str([run_auto(name, 3) for name in INSTANCES])


def test_larger_work_limit_gives_more_iterations():
    assert run_auto("levels", 0.1)[0] < run_auto("levels", 0.5)[0]


def test_message_reports_a_time_limit_before_the_work_limit(monkeypatch):
    monkeypatch.setattr(Method, "cutoff_seconds", 600)  # so that a stall is no overrun
    result = harness.solve(
        **INSTANCES["plain"], name="auto", work_limit=1e6, time_limit=0.05, exact=False
    )
    assert "time_limit came before work_limit" in result.message


@pytest.mark.long
def test_work_limit_is_stored_and_replaces_the_default_time_limit(sweep, tmp_path):
    method = {"name": "auto", "engine": "highs", "work_limit": [0.05, 0.1]}
    sweep(tmp_path / "results", {"instance": INSTANCES["plain"], "method": method, "exact": False})
    assert read_stored_rows(tmp_path)["time_limit"].isna().all()
    assert sorted(harness.load(tmp_path / "results")["work_limit"]) == [0.05, 0.1]
