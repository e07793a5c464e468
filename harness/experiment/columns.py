"""The tables of a results directory. Each column is stated once, here, with its meaning."""

from typing import Any

FORMAT_VERSION = 3  # a format may add to the one before it, and never changes or removes
VERSION_KEY = "harness.format_version"  # in each file's metadata

# A type is an SQL name, a list of one type, or a mapping for a struct. These are not pyarrow's
# types, so that a query can do without pyarrow, which takes longer to import than a query to run.
TEXT = "VARCHAR"
_REAL = "DOUBLE"
_INTEGER = "BIGINT"
_TIMESTAMP = "TIMESTAMPTZ"
_INDICES = ["INTEGER"]
_REALS = [_REAL]

_LOT = {
    "period": "INTEGER",
    "machine": TEXT,
    "position": "INTEGER",
    "item": "INTEGER",
    "quantity": _REAL,
    "setup": "BOOLEAN",
    "carried": "BOOLEAN",
}
_PLAN = {
    # One entry per setup.
    "item": _INDICES,
    "period": _INDICES,
    "quantity": _REALS,
    # Item after item; null where zero or, for demand, where it is one number.
    "demand": _REALS,
    "initial_stock": _REALS,
    "lost_sales": _REALS,
    # A user's model: the variables that are not zero.
    "variable": [TEXT],
    "value": _REALS,
    # Since format 2: item after item, where it does not follow from the rest.
    "stock": _REALS,
    # One entry for each item that a machine is ready for, and one for each family's setup.
    "lots": [_LOT],
    "family_setups": [{"period": "INTEGER", "machine": TEXT, "family": TEXT}],
    # The bound that the method itself proved, if it proves one.
    "bound": _REAL,
}
_STEP = {
    "window": _INDICES,
    "fixed": _INDICES,
    "objective": _REAL,
    "seconds": _REAL,
    "delta_c": _REAL,
}

Column = tuple[str, Any, str]  # its name, its type and its meaning

NAMES: list[Column] = [
    ("run_id", TEXT, "hash of all that shapes the row"),
    ("grid", TEXT, "name of the grid"),
    ("instance", TEXT, "the instance's label, else its file's stem"),
    ("seed", _INTEGER, "seed of the generator"),
    ("vars", TEXT, "JSON: the grid's vars"),
    ("options", TEXT, "JSON: instance, method and exact settings that have no column"),
]
INSTANCE: list[Column] = [
    ("instance_id", TEXT, "hash of the instance's data"),
    ("periods", _INTEGER, "T, or the number of stages of a user's model"),
    ("items", _INTEGER, "number of items"),
    ("demand", _REAL, "d, if it is one number"),
    ("setup_cost", _REAL, "f, if it is one number"),
    ("holding_cost", _REAL, "h, if it is one number"),
    ("unit_cost", _REAL, "c, if it is one number"),
    ("capacity", _REAL, "C, if it is one number"),
    ("initial_stock", _REAL, "stock at the start, if it is one number"),
    ("setup_time", _REAL, "capacity that a setup takes, if it is one number"),
    ("unit_time", _REAL, "capacity that a unit takes, if it is one number"),
    ("backlog_cost", _REAL, "cost of a unit late by a period, if it is one number"),
    ("lost_sales_cost", _REAL, "cost of a unit lost, if it is one number"),
    ("overtime_cost", _REAL, "cost of a unit of overtime, if it is one number"),
    ("setup_ratio", _REAL, "f/T"),
    ("utilization", _REAL, "d/C: the time that all demand takes, over all capacity"),
    ("sense", TEXT, "min or max"),
]
SETTINGS: list[Column] = [
    ("method", TEXT, "name of the method"),
    ("engine", TEXT, "dp, highs or gurobi"),
    ("engine_reason", TEXT, "why this engine"),
    ("formulation", TEXT, "formulation of the model"),
    ("big_m", TEXT, "remaining, tight, or a number as text"),
    ("window_length", _INTEGER, "periods, stages or items in a window"),
    ("overlap", _INTEGER, "how many of them the next window shares"),
    ("ties", TEXT, "rule that picks among a window's optimal solutions"),
    ("time_limit", _REAL, "budget of the whole run, in seconds"),
]
RESULT: list[Column] = [
    ("status", TEXT, "ok, time_limit, no_solution, infeasible, dead_end or overrun"),
    ("message", TEXT, "more on the status, such as the window of a dead end"),
    ("cost", _REAL, "objective of the plan, as the check computed it"),
    ("setups", _INDICES, "periods with a setup, from 1 (one item)"),
    ("second_setup", _INTEGER, "period of the second setup (one item)"),
    ("iterations", _INTEGER, "subproblems that the method went through"),
    ("optimum", _REAL, "optimal objective, only when proved or given"),
    ("optimum_source", TEXT, "proved, or given by the grid's file of optima"),
    ("best_known", _REAL, "best objective that the exact solve found"),
    ("bound", _REAL, "bound that the exact solve proved"),
    ("gap", _REAL, "distance from cost to optimum, as a fraction of the optimum"),
    ("gap_to_bound", _REAL, "distance from cost to bound, as a fraction of the bound"),
    ("plan", _PLAN, "the full plan; harness.load_plan reads it"),
    ("trace", [_STEP], "per iteration: window, fixed, objective, seconds, delta_c"),
    ("seconds", _REAL, "wall time of the method, without compiling and checking"),
    ("exact_seconds", _REAL, "wall time of the exact solve"),
    ("exact_engine", TEXT, "engine of the exact solve"),
    ("finished_at", _TIMESTAMP, "when the run ended"),
]
MACHINE: list[Column] = [
    ("host", TEXT, "host name of the worker"),
    ("cpu", TEXT, "its processor"),
    ("threads", _INTEGER, "threads that the solver was allowed"),
    ("solver_version", TEXT, "version of the solver, or of numba for dp"),
    ("harness_version", TEXT, "version of the harness"),
]
# A var's name has no dot, so these cannot clash with one.
OUTPUT = "run.output"
DEPENDENCIES = "run.dependencies"
LAUNCH_ID = "run.launch_id"
REVISION = "run.revision"
SUPERSEDED = "run.superseded"
_OUTPUT: Column = (OUTPUT, TEXT, "end of what the run wrote to stdout and stderr")
_LAUNCH_ID: Column = (LAUNCH_ID, TEXT, "the launch that computed the row")
MEASUREMENTS: list[Column] = [
    ("cpu_seconds", _REAL, "CPU time of the method, with its child processes"),
    ("peak_memory_bytes", _INTEGER, "peak memory of the method, with its child processes"),
    ("metrics", TEXT, "JSON: the method's own metrics"),
    _OUTPUT,
    (DEPENDENCIES, TEXT, "JSON: what a user's method depended on"),
]
# The store fills these in.
BOOKKEEPING: list[Column] = [
    _LAUNCH_ID,
    (REVISION, _INTEGER, "how often the row has been copied, renamed or marked; null for never"),
    (SUPERSEDED, TEXT, "why release 0.1.0 may have got the row wrong"),
]
FAILURE: list[Column] = [
    (
        "cause",
        TEXT,
        "exception, check, solver, licence, exit, crash, memory, hang, overload, lost",
    ),
    ("stage", TEXT, "run, or exact if the instance's exact solve failed"),
    ("message", TEXT, "what happened"),
    ("traceback", TEXT, "where it happened, if known"),
    ("finished_at", _TIMESTAMP, "when the attempt ended"),
    ("host", TEXT, "host name of the worker"),
    ("harness_version", TEXT, "version of the harness"),
    _OUTPUT,
]
EXACT_SOLVE: list[Column] = [
    ("exact_id", TEXT, "hash of the instance and the exact solve's settings"),
    ("instance_id", TEXT, "hash of the instance's data"),
    ("status", TEXT, "ok, time_limit, no_solution or infeasible"),
    ("best_known", _REAL, "objective of the best plan"),
    ("bound", _REAL, "proved bound"),
    ("seconds", _REAL, "wall time"),
    _LAUNCH_ID,
]
# A tombstone takes the rows that earlier launches computed for a run or exact solve out of use.
TOMBSTONES: list[Column] = [
    ("id", TEXT, "a run_id or an exact_id"),
    (LAUNCH_ID, TEXT, "the launch that computes it again"),
    ("reason", TEXT, "why it does"),
]
# Separate from the runs, so that a launch can give new names to runs that are stored already.
INSTANCE_NAMES: list[Column] = [
    ("instance_id", TEXT, "hash of the instance's data"),
    ("instance", TEXT, "the instance's label, else its file's stem"),
    ("item_names", [TEXT], "the name of each item"),
    ("period_names", [TEXT], "the name of each period"),
]
# Separate too, so that a launch can add it for runs that are stored already.
PROBLEMS: list[Column] = [
    ("instance_id", TEXT, "hash of a user's model with its stages"),
    ("problem_id", TEXT, "hash of the model alone"),
]

COLUMNS = {
    "runs": NAMES + INSTANCE + SETTINGS + RESULT + MACHINE + MEASUREMENTS + BOOKKEEPING,
    "errors": NAMES + INSTANCE + SETTINGS + FAILURE,
    "exact": EXACT_SOLVE,
    "names": INSTANCE_NAMES,
    "problems": PROBLEMS,
    "tombstones": TOMBSTONES,
}
COLUMNS["held"] = COLUMNS["runs"]  # rows that wait for their exact solve

# The grid keys whose values are stored in a column of another name.
COLUMN_OF_KEY = {"name": "method", "file": "instance", "label": "instance"}


def get_column_names(table: str) -> list[str]:
    """Return the names of a table's columns, in their stored order. `table` is a key of COLUMNS."""
    return [name for name, _, _ in COLUMNS[table]]


# No var may have one of these names, so a column that is added needs a dot in its name.
RESERVED_NAMES = frozenset(
    get_column_names("runs") + get_column_names("errors") + get_column_names("exact")
)
