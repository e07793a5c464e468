"""The record of one launch of a grid."""

import re
from datetime import datetime
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from harness.base.atomic import open_atomic
from harness.base.errors import StorageError
from harness.base.identity import hash_bytes
from harness.store.launches.presentation import Presentation
from harness.store.launches.record_names import LAUNCH_ID_PATTERN, format_record_name
from harness.store.launches.study_results import Tuning, WorstCase
from harness.store.parquet.layout import TIMESTAMP_FORMAT, ResultsDirectory, require_no_link

# Release 0.1.0 kept the solver only in a note.
_SOLVER_IN_A_NOTE = re.compile(r"Solver for [\w ]+: (\w+) \(auto")
Study = Literal["grid", "worst-case", "tuning"]


class Launch(Presentation):
    """How a grid was launched, and which runs it then named. A merge of shares has one too.

    A grid's last launch is the one whose `id` sorts last.
    """

    id: str = Field("", pattern=LAUNCH_ID_PATTERN)
    grid: str
    source: str  # the text of the grid file
    overrides: list[str] = []  # each as KEY=VALUE
    functions: dict[str, str] = {}  # the id of each user's function, by its name
    axes: list[str] = []  # parameters given several values, named as columns
    total: int  # an upper bound, until `listed` is true
    listed: bool  # whether the file of run ids is complete
    run_ids: str = Field(pattern=r"^(ids|runs)-[\w-]+\.txt$")  # that file, with one id a line
    started_at: datetime
    host: str
    cluster: str
    cluster_id: str | None = None  # see `ClusterSpec.get_id`
    threads: int = 1  # of each run's solver
    versions: dict[str, str] = {}
    notes: list[str] = []  # such as the choice of engine, with its reason
    auto_solver: str | None = None  # the solver that `engine: auto` took, if it needed one
    replaces: list[str] = []  # the ids of the launches that stood for the grid until this one
    shares: list[str] = []  # for a merge: the ids of the launches whose runs it joins
    study: Study = "grid"
    worst_cases: list[WorstCase] = []  # these two are there once the study has finished
    tuning: Tuning | None = None

    @model_validator(mode="after")
    def _migrate_record(self) -> Self:
        """Fill in what the records of release 0.1.0 lack."""
        if not self.id:
            suffix = hash_bytes(self.run_ids.encode())[:12]
            self.id = f"{self.started_at:{TIMESTAMP_FORMAT}}-{suffix}"
        is_earlier = "auto_solver" not in self.model_fields_set
        if is_earlier and (match := _SOLVER_IN_A_NOTE.search("\n".join(self.notes))):
            self.auto_solver = match[1]
        return self

    def get_run_ids_path(self, results: ResultsDirectory) -> Path:
        """Return the path of the launch's list of run ids."""
        return require_no_link(results.get_grid(self.grid).launches / self.run_ids)

    def save(self, results: ResultsDirectory) -> None:
        """Write the record, under another name once `listed` is true."""
        directory = results.get_grid(self.grid).launches
        with open_atomic(directory / format_record_name(self.id, self.listed)) as file:
            file.write(self.model_dump_json(indent=2).encode())

    def set_presentation(self, presentation: Presentation) -> None:
        """Replace the plots, tables and short names."""
        vars(self).update(presentation)

    def save_presentation(self, results: ResultsDirectory) -> None:
        """Store the plots and tables beside the record, which only a launcher may write."""
        with open_atomic(self.list_presentation_paths(results)[-1]) as file:
            file.write(self.model_dump_json(include=set(Presentation.model_fields)).encode())

    def load_presentation(self, results: ResultsDirectory) -> None:
        """Load the plots and tables that `report FILE` has last given this launch, if any."""
        for path in self.list_presentation_paths(results):
            try:
                self.set_presentation(Presentation.model_validate_json(path.read_bytes()))
            except FileNotFoundError:
                continue
            except OSError, ValidationError:
                raise CorruptRecordError(path) from None

    def list_presentation_paths(self, results: ResultsDirectory) -> list[Path]:
        """Return the paths at which release 0.1.0 and later ones store the plots and tables."""
        ids_path = self.get_run_ids_path(results)
        paths = ids_path.with_suffix(".json"), ids_path.with_name(f"plots-{self.id}.json")
        return [require_no_link(path) for path in paths]


class CorruptRecordError(StorageError):
    """A file of a launch's record cannot be parsed."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path} cannot be read. Launch its grid again, which writes a new record."
        )
