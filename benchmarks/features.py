"""Each documented feature, in Python and as a command, on an input and on one ten times as large.

The work of every job should be linear in its input, so its CPU time may grow twentyfold at most.
`python -m benchmarks.features WORD...` runs the jobs whose names contain one of the words.
Those on stored results need `run` too.
"""

import contextlib
import io
import json
import shlex
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import harness
from benchmarks.feature_inputs import INSTANCES, write_inputs
from benchmarks.measuring import (
    HARNESS,
    Measurement,
    format_duration,
    measure_cpu_seconds,
    measure_process,
)
from harness.methods.classical import RULES

SCALES = (1, 1, 10)  # the first only loads what Python needs
MAX_GROWTH = 20
GROUPED = "SELECT window_length, avg(gap) FROM runs GROUP BY ALL"
SETTINGS = ("grid:window_length=2,overlap=0", "grid:window_length=4,overlap=1")
ON_HIGHS = {"engine": "highs", "time_limit": 10}
MIP_METHODS = (
    *("relax-and-fix", "fix-and-optimize", "mip"),
    *("lp-rounding", "probabilistic-fixing", "production-estimate"),
)
FORMULATIONS = ("aggregated-ls", "echelon", "facility-location", "shortest-path")
PLANTS = {
    "backlog": {"backlog_cost": 3},
    "lost sales and overtime": {"lost_sales_cost": 9, "overtime_cost": 5},
    "safety stocks and lot rules": {"safety_stock": 9, "min_lot": 50, "lot_multiple": 10},
    "carry-over": {"carry_over": True},
    "machines": {"machine_count": 3},
    "levels": {"levels": 3},
}
PLOTS = {
    "line": {"x": "window_length", "hue": "overlap", "spread": "ci"},
    "scatter": {"x": "seconds", "y": "cost", "hue": "window_length"},
    "box": {"x": "window_length", "hue": "overlap"},
    "heatmap": {"x": "window_length", "y": "overlap"},
    "profile": {},
    "ecdf": {},
    "versus": {},
}
FILES = (
    *("plant.csv", "plant.xlsx", "plant.yaml", "plant.json", "ampl.dat", "opl.dat", "trigeiro"),
    *("model.mps", "model.lp"),
)


class Job(NamedTuple):
    """A feature's use in Python and as a command, each of which is None if there is no such use.

    Both are given the scale, and run in the directory that earlier jobs have left.
    """

    name: str
    call: Callable[[int], object] | None
    get_command: Callable[[int], str] | None


def format_keys(keys):
    return shlex.join(f"--set={key}={json.dumps(value)}" for key, value in keys.items())


def define_solve(label, get_instance_keys, **method_keys):
    def get_keys(scale):
        return {"exact": False, **get_instance_keys(scale), **method_keys}

    return Job(
        f"solve, {label}",
        lambda scale: harness.solve(**get_keys(scale)),
        lambda scale: f"solve {format_keys(get_keys(scale))}",
    )


def get_one_item_keys(scale):
    return {"generator": "random", "periods": 1000 * scale, "setup_cost": 700, "seed": 37}


def get_capacitated_keys(scale):
    """The recursion has a state for each period and level of stock."""
    return get_one_item_keys(1) | {"periods": 50, "demand": 20 * scale, "capacity": 50 * scale}


def get_plant_keys(scale):
    """The capacity is loose, so that the instance's hardness does not hide the harness's time."""
    keys = {"generator": "multi-item", "items": 6 * scale, "periods": 8, "utilization": 0.5}
    return keys | {"seed": 37}


def iter_solve_jobs():
    yield define_solve("dp and its exact solve", get_one_item_keys, window_length=4, exact=True)
    yield define_solve("dp with a capacity", get_capacitated_keys, engine="dp")
    for name in ("wagner-whitin", *RULES, "own.py:lot_for_lot"):
        yield define_solve(name, get_one_item_keys, name=name)
    for name in MIP_METHODS:
        yield define_solve(name, get_plant_keys, name=name, **ON_HIGHS)
    for name in ("auto", "price-and-fix"):
        yield define_solve(name, get_plant_keys, name=name, engine="highs", work_limit=0.5)
    for name in FORMULATIONS:
        yield define_solve(name, get_plant_keys, formulation=name, **ON_HIGHS)
    for name, keys in PLANTS.items():
        yield define_solve(name, get_plant_keys, name="lp-rounding", **ON_HIGHS, **keys)
    yield define_solve("exact: bound", get_plant_keys, name="own.py:lot_for_lot", exact="bound")


def define_job(name, call, command):
    """Return a job whose size lies only in its files."""
    return Job(name, lambda _: call(), command and (lambda _: command))


def iter_file_jobs():
    for file in FILES:
        keys = {"columns": {"item": "index 1", "period": "index 2"}}
        keys = keys if file in ("plant.json", "ampl.dat", "opl.dat") else {}
        call = partial(harness.read, file, **keys)
        yield define_job(f"read {file}", call, f"inspect {file} {format_keys(keys)}")
    for suffix in ("csv", "xlsx", "yaml", "mps", "lp"):
        call = partial(convert_instance, f"python.{suffix}")
        yield define_job(f"write {suffix}", call, f"template command.{suffix} --from trigeiro")

    solve = "solve trigeiro --set name=own.py:lot_for_lot --set exact=false"
    yield Job("write a plan", None, lambda _: f"{solve} --output plan.xlsx")
    yield Job("plot a plan", None, lambda _: f"{solve} --plot plan.png")
    check = partial(harness.check, "trigeiro", "plan.csv")
    yield define_job("check", check, "check trigeiro plan.csv")


def convert_instance(path):
    harness.write(harness.read("trigeiro"), path)


def iter_results_jobs():
    """Python works on results/, and the commands on command/, so that neither finds work done."""
    sweep = {"workers": 1, "quiet": True}
    jobs = {
        "run": (partial(harness.run, "grid.yaml", **sweep), "run grid.yaml --workers 1"),
        "status": (harness.status, "status"),
        "query": (partial(harness.query, GROUPED), shlex.join(["query", GROUPED])),
        "load": (harness.load, "query 'FROM runs' --output runs.csv"),
        "compare": (partial(harness.compare, *SETTINGS), shlex.join(["compare", *SETTINGS])),
        "report": (harness.report, "report"),
        "export": (
            partial(harness.export, "grid.yaml", output="package"),
            "export grid.yaml --output command-package",
        ),
        "worst-case": (
            partial(harness.worst_case, "search.yaml", **sweep),
            "worst-case search.yaml --workers 1",
        ),
    }
    for name, (call, command) in jobs.items():
        yield define_job(name, call, f"{command} --results command")
    merge = partial(harness.merge, "results", results="merged", quiet=True)
    yield define_job("merge", merge, "merge command --results command-merged")
    yield Job(
        "tune",
        lambda scale: harness.tune("grid.yaml", 2 * INSTANCES * scale, results="tuned", **sweep),
        lambda scale: f"tune grid.yaml --budget {2 * INSTANCES * scale} --workers 1 --results t",
    )
    for kind in PLOTS:
        yield define_job(f"plot {kind}", partial(draw_plot, kind), None)


def draw_plot(kind):
    harness.plot("grid", kind=kind, **PLOTS[kind]).savefig(f"{kind}.pdf")


def measure_job(job, directories):
    """Return the CPU seconds on the small and the large input, for each interface."""
    seconds = {"Python": [], "command": []}
    for index, (scale, directory) in enumerate(zip(SCALES, directories, strict=True)):
        with contextlib.chdir(directory), contextlib.redirect_stderr(io.StringIO()):
            if job.get_command and index:
                command = [*HARNESS, *shlex.split(job.get_command(scale))]
                seconds["command"].append(measure_cpu_seconds(partial(measure_process, command)))
            if job.call:
                seconds["Python"].append(measure_cpu_seconds(partial(job.call, scale)))
    return {interface: times[-2:] for interface, times in seconds.items() if times}


def time_features(words=()):
    jobs = [*iter_solve_jobs(), *iter_file_jobs(), *iter_results_jobs()]
    with contextlib.ExitStack() as stack:
        directories = [stack.enter_context(tempfile.TemporaryDirectory()) for _ in SCALES]
        for seed, (scale, directory) in enumerate(zip(SCALES, directories, strict=True)):
            with contextlib.chdir(directory), contextlib.redirect_stderr(io.StringIO()):
                write_inputs(scale, seed)

        for job in jobs:
            if words and not any(word in job.name for word in words):
                continue
            seconds = measure_job(job, directories)
            growth = max(large / small for small, large in seconds.values())
            measured = "; ".join(
                f"{interface} {format_duration(small)}, {format_duration(large)}"
                for interface, (small, large) in seconds.items()
            )
            target = f"at most {MAX_GROWTH}x"
            yield Measurement(job.name, measured, f"{growth:.1f}x", target, growth <= MAX_GROWTH)


if __name__ == "__main__":
    for measurement in time_features(sys.argv[1:]):
        print(*measurement[:3], sep=" | ", flush=True)
