"""The files that `features.py` works on. `scale` multiplies their size, and `seed` their data."""

import json
from pathlib import Path

import numpy as np

import harness

PERIODS = 52
ITEMS = 30  # in an instance file
MODEL_ITEMS = 5  # in a model file
INSTANCES = 25  # in a grid, with six runs each


def write_inputs(scale, seed):
    """Write instance files, a plan, a user's methods and grids to the working directory."""
    rng = np.random.default_rng(seed)
    write_instance_files(rng.integers(1, 200, (ITEMS * scale, PERIODS)))

    plant = harness.Instance(
        demand=rng.integers(1, 200, (MODEL_ITEMS * scale, 8)),
        setup_cost=400,
        capacity=250 * MODEL_ITEMS * scale,
    )
    for suffix in ("mps", "lp"):
        harness.write(plant, f"model.{suffix}")

    Path("own.py").write_text("def lot_for_lot(instance):\n    return instance.demand\n")
    write_grids(scale, seed)


def write_instance_files(demand):
    item_count = len(demand)
    fields = {"setup_cost": 400, "capacity": 250 * item_count}
    for suffix in ("csv", "xlsx", "yaml"):
        harness.write(harness.Instance(demand=demand, **fields), f"plant.{suffix}")

    scalars = "".join(f"param {key} := {value};\n" for key, value in fields.items())
    cells = "\n".join(f"item{i} {t + 1} {value}" for (i, t), value in np.ndenumerate(demand))
    lots = "\n".join(f"{i + 1},{t + 1},{value}" for (i, t), value in np.ndenumerate(demand))
    columns = "\n".join(" ".join(map(str, column)) for column in demand.T)
    item_lines = "1 1 0 400\n" * item_count
    texts = {
        "plant.json": json.dumps({"demand": demand.tolist(), **fields}),
        "ampl.dat": f"{scalars}param demand :=\n{cells};\n",
        "opl.dat": f"setup_cost = 400;\ndemand = {demand.tolist()};\n",
        "plan.csv": f"item,period,quantity\n{lots}\n",
        "trigeiro": f"{item_count} {PERIODS}\n1\n{fields['capacity']}\n{item_lines}{columns}\n",
    }
    for name, text in texts.items():
        Path(name).write_text(text)


def write_grids(scale, seed):
    seeds = {"from": 1000 * seed, "to": 1000 * seed + INSTANCES * scale - 1}
    grid = {
        "instance": {"generator": "random", "periods": 24, "setup_cost": 700, "seed": seeds},
        "method": {"window_length": [2, 3, 4], "overlap": [0, 1]},
        "plots": [{"x": "window_length", "hue": "overlap"}],
        "tables": [{"columns": ["cost", "gap", "seconds"]}],
    }
    search = {
        "instance": {"periods": 12, "setup_cost": 100 + seed},
        "method": {"window_length": 3},
        "search": {
            "vary": {"demand": {"from": 0, "to": 100, "per_period": True}},
            "evaluations": 1000 * scale,
        },
    }
    Path("grid.yaml").write_text(json.dumps(grid))
    Path("search.yaml").write_text(json.dumps(search))
