"""Size limits, above which input is rejected. The manual lists them for users."""

from typing import Any

MAX_FILE_BYTES = 256 * 2**20  # an instance file, after decompression
MAX_TABLE_CELLS = 100_000_000  # rows x columns that a table spans
MAX_YAML_BYTES = 4 * 2**20
MAX_YAML_VALUES = 1_000_000  # after aliases are expanded
MAX_PERIODS = 5_000_000
MAX_ITEMS = 10_000
MAX_ITEM_PERIODS = 10_000_000
MAX_RESOURCES = 1_000  # machines and other resources together, and likewise families
MAX_RESOURCE_CELLS = 20_000_000  # resources x items x periods, and machines x items x items
MAX_CHANGEOVER_ITEMS = 1_000
MAX_LAGRANGIAN_PERIODS = 2_000  # for methods that solve dualised single-item subproblems
MAX_MAGNITUDE = 1e15  # of any demand, cost or capacity
MAX_EXPRESSION_CHARACTERS = 1_000
MAX_EXPRESSION_TERMS = 200
MAX_LOOP_DEPTH = 500  # keys and vars of a block that are expressions or have several values
MAX_RUNS = 100_000_000  # in one grid, before `where`
MAX_PROGRAM_BYTES = 2**26  # of the files that go to the workers with each batch of a command
MAX_MODEL_COLUMNS = 5_000_000  # of a formulation
MAX_INVENTORY_STATES = 20_000_000  # (period, stock level) pairs of the capacitated recursion
MAX_TIE_STATES = 100_000  # distinct states that `best` and `worst` hold at once
MAX_TIE_BYTES = 2**29  # their total size

# Beyond these thresholds a value is accepted, but probably stands for infinity or for zero.
HUGE = 1e6
TINY = 1e-5


def is_extreme(value: Any) -> Any:
    """Return whether a value is at least HUGE, or positive and at most TINY (elementwise)."""
    return (value >= HUGE) | ((value > 0) & (value <= TINY))
