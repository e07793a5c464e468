"""A search as a source of runs: explore, refine the best chains, simplify, and confirm."""

import math
import os
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from harness.base.atomic import open_atomic
from harness.base.errors import join_names
from harness.base.identity import hash_bytes
from harness.base.yamlfile import to_yaml
from harness.execution.source import ResultsOf, Source
from harness.experiment.run import Reference, Run
from harness.methods.method import Method
from harness.store.launches.record import Launch
from harness.store.launches.study_results import WorstCase
from harness.store.parquet.layout import ResultsDirectory, to_file_name
from harness.studies.grid.overrides import to_overrides
from harness.studies.grid.preflight import CheckedGrid
from harness.studies.worst_case.confirmation import Confirmation
from harness.studies.worst_case.ratio import can_use_kernels
from harness.studies.worst_case.searched_setting import SearchedSetting, list_searched_settings
from harness.studies.worst_case.segments import Annealing, Chain, Segment, Simplification

_VERSION = 1  # part of each segment's id; raise it when the search's steps change
Rows = Mapping[str, Mapping[str, Any]]  # stored rows, by run id
Rounds = Generator[list[Run], Rows]  # yields a round's runs, and is sent their rows


class _Stage(NamedTuple):
    """A stage of simulated annealing, in which the temperature decreases geometrically."""

    name: str
    budget_fraction: float  # of the evaluations; the remainder is for simplification
    max_chains: int
    initial_temperature: float
    final_temperature: float


_STAGES = (
    _Stage(
        "explore",
        budget_fraction=0.77,
        max_chains=8,
        initial_temperature=0.02,
        final_temperature=0.001,
    ),
    _Stage(
        "refine",
        budget_fraction=0.19,
        max_chains=2,
        initial_temperature=0.004,
        final_temperature=0.0002,
    ),
)
_MIN_CHAINS = 2
_EVALUATIONS_PER_CHAIN = 1000  # of the budget, for each chain that is started
_SMALL_BUDGET = 10_000  # evaluations, below which the stages leave more for simplifying
_SMALL_BUDGET_FACTOR = 0.8

# Killing the launch loses the running segments, so each should take only seconds.
_SEGMENT_SECONDS = 30  # if each evaluation takes its whole time limit
_FAST_METHOD_SEGMENT_LENGTH = 10_000  # evaluations
_MIN_SEGMENT_LENGTH = 2
_MAX_SEGMENT_LENGTH = 100
_FINAL_RUN_COUNT = 10  # an estimate, for simplification and confirmation


class SettingSearch:
    """The search for one setting's worst instance, within a budget of `evaluations`.

    Attributes:
        case: The current result.
        confirmation: The runs that check the worst instance. None until that instance is known.
    """

    def __init__(self, searched: SearchedSetting, evaluations: int, seed: int) -> None:
        self._searched = searched
        self._budget = evaluations
        self._seed = seed
        self.case = WorstCase(
            searched.method_keys, searched.baseline_keys, searched.axes, searched.space.max_periods
        )
        self.confirmation: Confirmation | None = None
        self._segment_length = _choose_segment_length(searched)

    def estimate_run_count(self) -> int:
        """Estimate the number of runs that the search will request. Each segment is one run."""
        runs = _FINAL_RUN_COUNT
        for stage in _STAGES:
            chains, length = self._compute_stage_size(stage)
            runs += chains * math.ceil(length / self._segment_length)
        return runs

    def generate_rounds(self) -> Rounds:
        """Anneal in stages, simplify the worst instance that was found, and confirm it."""
        first_count, _ = self._compute_stage_size(_STAGES[0])
        chains = [Chain()] * first_count
        for stage in _STAGES:
            chains = yield from self._anneal(stage, chains)
        best_chain = chains[0]
        if best_chain.best is None:
            return

        space = self._searched.space
        simplification = Simplification(
            stage="simplify",
            space=space,
            sides=self._searched.sides,
            start=best_chain.copy_state(),
            evaluations=self._budget - self.case.evaluations,
        )
        rows = yield [self._build_run(simplification)]
        (winner,) = self._collect_chains([simplification], rows)
        assert winner.best is not None

        self.confirmation = Confirmation(self._searched, space.decode_point(winner.best))
        rows = yield list(self.confirmation.iter_runs())
        self.confirmation.update_case(self.case, rows)

    def _anneal(
        self, stage: _Stage, chains: list[Chain]
    ) -> Generator[list[Run], Rows, list[Chain]]:
        """Run one stage on the best chains, each from its best point, with one segment per round.

        Returns:
            Those chains, in descending order of ratio.
        """
        count, length = self._compute_stage_size(stage)
        chains = [replace(chain, current=chain.best) for chain in chains[:count]]
        cooling = (stage.final_temperature / stage.initial_temperature) ** (1 / length)
        for done in range(0, length, self._segment_length):
            segments = [
                Annealing(
                    stage=stage.name,
                    space=self._searched.space,
                    sides=self._searched.sides,
                    start=chain.copy_state(),
                    evaluations=min(self._segment_length, length - done),
                    seed=f"{self._seed} {stage.name} {number} {done}",
                    heat=stage.initial_temperature * cooling**done,
                    cooling=cooling,
                )
                for number, chain in enumerate(chains)
            ]
            rows = yield [self._build_run(segment) for segment in segments]
            chains = self._collect_chains(segments, rows)
        return sorted(chains, key=lambda chain: -chain.ratio)

    def _compute_stage_size(self, stage: _Stage) -> tuple[int, int]:
        """Return the number of chains in a stage, and the number of evaluations per chain."""
        chains = max(self._budget // _EVALUATIONS_PER_CHAIN, _MIN_CHAINS)
        chains = min(chains, stage.max_chains)
        fraction = stage.budget_fraction
        if self._budget < _SMALL_BUDGET:
            fraction *= _SMALL_BUDGET_FACTOR
        return chains, max(int(fraction * self._budget) // chains, 1)

    def _build_run(self, segment: Segment) -> Run:
        """Wrap a segment as a run, whose id hashes everything that determines its result."""
        run = self._searched.run
        # The setting's key covers the space and the sides.
        state = {
            key: value for key, value in vars(segment).items() if key not in ("space", "sides")
        }
        run_id = hash_bytes(f"{_VERSION} {self._searched.key} {state}".encode())
        named = replace(run.named_instance, reference=Reference())
        return Run(run_id, named, run.setting, run.vars, segment)

    def _collect_chains(self, segments: Sequence[Segment], rows: Rows) -> list[Chain]:
        """Return the chains after a round of segments, and add the round's counts to `case`.

        A chain whose segment failed is unchanged.
        """
        case = self.case
        chains = []
        for segment in segments:
            row = rows.get(self._build_run(segment).id)
            if row is None:
                case.unfinished += 1
                chains.append(segment.start)
            else:
                chains.append(Chain.from_options(row["options"]))

        self._add_progress(chains)
        for chain in chains:
            case.evaluations += chain.evaluations
            case.failed += chain.failed
            case.fault = case.fault or chain.fault
            self._count_unsolved(chain)
        return chains

    def _add_progress(self, chains: list[Chain]) -> None:
        """Add a round's improvements to the progress, as if its chains had run in lockstep."""
        case = self.case
        records = []
        for chain in chains:
            records += chain.records
        for evaluations, ratio in sorted(records):
            if not case.progress or ratio > case.progress[-1][1]:
                case.progress.append((case.evaluations + evaluations * len(chains), ratio))

    def _count_unsolved(self, chain: Chain) -> None:
        case = self.case
        space = self._searched.space
        if chain.unsolved is None and not can_use_kernels(space, self._searched.sides):
            case.uncounted += chain.evaluations  # the kernels always find a plan
        case.unsolved += chain.unsolved or 0
        if chain.first_unsolved and case.unsolved_instance is None:
            case.unsolved_instance = space.decode_point(chain.first_unsolved)


def _choose_segment_length(searched: SearchedSetting) -> int:
    """Return the number of evaluations per segment, which decreases with the time limit."""
    methods = [method for method in searched.sides if method]
    if all(method.has_predictable_runtime for method in methods):
        return _FAST_METHOD_SEGMENT_LENGTH
    max_time_limit = max(method.time_limit or 0.0 for method in methods)
    if not max_time_limit:
        return _MAX_SEGMENT_LENGTH
    length = int(_SEGMENT_SECONDS / max_time_limit)
    return min(max(length, _MIN_SEGMENT_LENGTH), _MAX_SEGMENT_LENGTH)


class Search(Source):
    """The searches for all of a grid's settings, whose rounds run concurrently.

    At the end it writes a grid file for each worst instance into the results `directory`.

    Attributes:
        cases: The current result for each setting.
    """

    def __init__(self, checked: CheckedGrid, directory: ResultsDirectory) -> None:
        self._grid = checked.grid
        self._directory = directory
        section = checked.grid.search
        assert section is not None
        settings = list_searched_settings(checked.grid, section)
        self._searches = [
            SettingSearch(setting, section.evaluations, section.seed) for setting in settings
        ]
        self.cases = [search.case for search in self._searches]

        methods: list[Method] = []
        for setting in settings:
            methods += filter(None, setting.sides)
        engines: set[str] = set()
        for method in methods:
            engines.update(method.get_engines())
        self.outline = replace(
            checked.outline,
            study="worst-case",
            run_ids=None,
            total=sum(search.estimate_run_count() for search in self._searches),
            engines=engines,
            longest_limit=max(method.time_limit or 0.0 for method in methods),
            notes=checked.outline.notes | dict.fromkeys(section.notes),
        )

        self._pending_rounds: dict[Rounds, list[Run]] = {}  # each unfinished search's next round
        for search in self._searches:
            rounds = search.generate_rounds()
            self._pending_rounds[rounds] = next(rounds)
        self._reported_ratios = ""

    def ask(self) -> Iterator[Run]:
        for runs in self._pending_rounds.values():
            yield from runs

    def tell(self, results: ResultsOf) -> str | None:
        rows = results([run.id for run in self.ask()], ["options", "cost"])
        for rounds in list(self._pending_rounds):
            try:
                self._pending_rounds[rounds] = rounds.send(rows)
            except StopIteration:
                del self._pending_rounds[rounds]
        self.finished = not self._pending_rounds
        return self._format_progress()

    def _format_progress(self) -> str | None:
        """Return a progress message with the highest ratios, or None if they are unchanged."""
        ratios = join_names(f"{case.progress[-1][1]:.4f}" for case in self.cases if case.progress)
        if ratios == self._reported_ratios:
            return None
        self._reported_ratios = ratios
        count = sum(case.evaluations for case in self.cases)
        return f"worst so far, after {count:,} evaluations: {ratios}"

    def conclude(self, launch: Launch) -> None:
        launch.worst_cases = self.cases
        for number, search in enumerate(self._searches, start=1):
            if search.confirmation and search.case.ratio:
                name = f"{self._grid.name}-worst"
                if len(self._searches) > 1:
                    name += f"-{number}"
                path = self._directory.worst_cases / f"{to_file_name(name)}.yaml"
                with open_atomic(path) as file:
                    file.write(self._format_grid(name, search.confirmation, search.case).encode())
                search.case.grid_file = str(path)

    def _format_grid(self, name: str, confirmation: Confirmation, case: WorstCase) -> str:
        """Return the YAML of a grid that reruns the worst instance, with any baseline."""
        methods = confirmation.sides if case.against else confirmation.sides[:1]
        grid = {
            "name": name,
            "instance": to_overrides(confirmation.instance),
            "method": [self._rebase_paths(keys) for keys in methods],
        }
        if "exact" in self._grid.file.top:
            grid["exact"] = self._grid.file.top["exact"]
        comment = f"# The worst instance that a search found. Its ratio is {case.ratio:.6g}."
        return f"{comment}\n{to_yaml(grid)}"

    def _rebase_paths(self, method: Any) -> Any:
        """Make the path in each "file.py:function" relative to the new grid file's directory.

        `method` is a method's keys, or its name alone.
        """
        if isinstance(method, dict):
            return {
                key: self._rebase_paths(value) if key in ("name", "start") else value
                for key, value in method.items()
            }
        module, _, function = str(method).rpartition(":")
        file = self._grid.file.directory / Path(f"{module.removesuffix('.py')}.py").expanduser()
        if not (module and file.is_file()):
            return method
        relative_path = os.path.relpath(file.resolve(), self._directory.worst_cases.resolve())
        return f"{relative_path}:{function}"
