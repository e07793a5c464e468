"""What a launch did with one grid."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class RunSummary:
    """What a launch did with one grid.

    Attributes:
        grid: The grid's name.
        total: The number of its runs.
        stored: How many were in the results directory already, under this grid or another.
        computed: How many this launch ran and stored.
        errors: The failed runs, counted by cause. `failed` is their sum.
        statuses: The computed runs, counted by status.

    Example:
        >>> (summary,) = harness.run("section43", quiet=True)
        >>> summary.stored + summary.computed, summary.missing
        (8, 0)
    """

    grid: str
    total: int
    stored: int = 0
    computed: int = 0
    errors: Counter[str] = field(default_factory=Counter)
    statuses: Counter[str] = field(default_factory=Counter)

    @property
    def failed(self) -> int:
        return self.errors.total()

    @property
    def missing(self) -> int:
        return self.total - self.stored - self.computed
