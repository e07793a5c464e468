"""Helpers that copy and read results directories as a user would."""

import subprocess
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

import harness
from harness.store.parquet.files import write_file

SEEDS = {
    "name": "seeds",
    "instance": {"generator": "random", "periods": 12, "setup_cost": 300, "seed": [1, 2]},
    "method": {"window_length": 1},
    "plots": [{"name": "p", "x": "window_length", "y": "gap"}],
}


def copy_over(source, target, command=("cp", "-a")):
    Path(target).mkdir(exist_ok=True)
    subprocess.run([*command, f"{source}/.", f"{target}/"], check=True)


def read_with_pandas(directory, table="runs"):
    """Return the rows as plain pandas sees them."""
    return pd.read_parquet(Path(directory, table))


def query_seeds(directory, view="runs"):
    return harness.query(f"SELECT seed FROM {view} ORDER BY seed", directory)["seed"].tolist()


def read_contents(directory):
    files = (path for path in Path(directory).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files}


def rewrite_file(path, change):
    """Replace a stored file by one with changed rows, as only a test may."""
    rows = pq.read_table(path)
    write_file(path.parent, change(rows).cast(rows.schema), [path])


def increase_costs(rows):
    return rows.set_column(rows.schema.get_field_index("cost"), "cost", pc.add(rows["cost"], 1))
