"""A source of runs: an ask-and-tell interface, as that of an optimiser."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from harness.execution.slices import Positions
from harness.experiment.run import Run
from harness.store.launches.presentation import Presentation
from harness.store.parquet.layout import ResultsDirectory
lazy from harness.store.launches.record import Launch, Study
lazy from harness.store.snapshot import Snapshot
lazy from harness.store.stored_runs import StoredRuns

# Takes run ids and columns, and gives the stored rows by id. A run that failed has no row.
ResultsOf = Callable[[Collection[str], Sequence[str]], Mapping[str, Mapping[str, Any]]]

type _Study = Study  # defers the import


class Redo(NamedTuple):
    """The runs and the exact solves that a launch is to compute again."""

    run_ids: frozenset[str] = frozenset()
    exact_ids: frozenset[str] = frozenset()


@dataclass
class Outline:
    """The description of a source that is known before any run starts."""

    name: str  # its rows are stored as those of a grid of this name
    text: str
    overrides: list[str] = field(default_factory=list)
    presentation: Presentation = field(default_factory=Presentation)
    axes: list[str] = field(default_factory=list)
    functions: dict[str, str] = field(default_factory=dict)  # the id of each, by its name
    total: int = 0  # an estimate, unless `run_ids` lists them all
    run_ids: list[str] | None = None
    engines: set[str] = field(default_factory=set)
    longest_limit: float = 0.0
    notes: dict[str, None] = field(default_factory=dict)
    auto_solver: str | None = None
    study: _Study = "grid"
    redo: Redo = field(default_factory=Redo)
    threads: int = 1  # of each run's solver
    mix_hardware: bool = False  # whether time-limited runs may join those of other hardware
    # Takes a stored row's `run.dependencies`. Returns why the row is out of date, or None.
    get_stale_reason: Callable[[str | None], str | None] = lambda dependencies: None

    def find_stored_ids(self, directory: ResultsDirectory, run_ids: Sequence[str]) -> set[str]:
        """Return those of `run_ids` that a launch would not compute. It changes no file."""
        with Snapshot(directory) as snapshot:
            stored = StoredRuns(snapshot, self.name, run_ids, self.get_stale_reason, self.threads)
            return stored.select_usable(run_ids)


class Source(ABC):
    """The origin of a launch's runs, such as a grid or a tuner.

    It works in rounds, so that its runs never depend on the order in which earlier ones finish.
    """

    outline: Outline
    finished = False  # set once it has no more rounds

    @abstractmethod
    def ask(self) -> Iterable[Run]:
        """Return the next round's runs. Those that are stored, or are repeated, cost nothing."""

    def ask_for_positions(self) -> Positions | None:
        """Return the next round as tiny runs for the workers to expand, or None to use `ask`."""
        return None

    def tell(self, results: ResultsOf) -> str | None:
        """Receive a round's results, once each run is stored or failed. Return a message to log."""
        return None

    def conclude(self, launch: Launch) -> None:  # noqa: B027 (a grid needs none)
        """After the last round, add the source's findings to the launch's record."""
