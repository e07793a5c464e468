"""Tuning as a source of runs: a race on training instances, then a test on holdout instances."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from harness.base.arrays import FloatArray
from harness.base.errors import InputError
from harness.execution.source import ResultsOf, Source
from harness.experiment.run import Run
from harness.store.launches.record import Launch
from harness.store.launches.study_results import Tuning
from harness.store.parquet.layout import ResultsDirectory
from harness.studies.grid.preflight import CheckedGrid
from harness.studies.tuning.candidates import Candidates
from harness.studies.tuning.holdout import find_pareto_front, summarize_finalists
from harness.studies.tuning.race import FINALIST_COUNT, Race, compute_excesses

MIN_BUDGET_RUNS = 20
MIN_INSTANCES = 4  # two to race on, and two to hold out
MAX_GRID_RUNS = 1_000_000  # all of a grid's runs are kept in memory
_FAST_FINALIST_COUNT = 3  # extra finalists from the Pareto front of gap and time
_MIN_RUNS_FOR_FAST_FINALISTS = 100  # the smallest budget that has those extra finalists
_HOLDOUT_INSTANCE_DIVISOR = 4  # at most 1/4 of the instances are held out
_HOLDOUT_BUDGET_DIVISOR = 5  # the final round takes at most 1/5 of the budget
_MIN_HOLDOUT_INSTANCES = 2  # a confidence interval needs two
_MIN_FIRST_ROUND_RUNS = 6
_PILOT_RUN_COUNT = 4  # their times convert a time budget to a number of runs
_MIN_SECONDS = 1e-6  # guards a division by the time spent
Pairs = list[tuple[int, int]]  # of a setting and an instance


class Budget(NamedTuple):
    """What a tuning may spend: a number of runs or, if `in_seconds`, their total time."""

    amount: float
    in_seconds: bool  # by the runs' own times, so a stored run counts as when it was computed


class Tuner(Source):
    """Races a grid's settings, and then runs the finalists on instances that were held out.

    Args:
        checked: The grid whose settings are the candidates.
        budget: What the race and the final round may spend together.
        seed: The random seed for the order of settings and instances, and thus the holdout set.
        directory: The results directory, in which stored runs are looked up.

    Attributes:
        tuning: The result. It is None until the last round is over.
    """

    def __init__(
        self, checked: CheckedGrid, budget: Budget, seed: int, directory: ResultsDirectory
    ) -> None:
        if checked.grid.estimate_size() > MAX_GRID_RUNS:
            message = f"a grid to tune may have {MAX_GRID_RUNS:,} runs at most"
            raise checked.grid.file.top.make_error(None, f"{message}. Take fewer instances.")
        self._candidates = candidates = Candidates(checked.grid)
        _skip_costly_exact_solves(checked, candidates, directory)
        _validate_tuning_size(checked, candidates, budget)

        self._budget = budget
        self._rng = np.random.default_rng(seed)
        order = self._rng.permutation(len(candidates.runs[0])).tolist()
        self._runs: list[list[Run]] = []  # by setting, and then by instance in the drawn order
        for runs in candidates.runs:
            self._runs.append([runs[instance] for instance in order])
        self._rows: dict[str, Mapping[str, Any] | None] = {}  # None for a run that failed
        self._spent_seconds = 0.0
        self.tuning: Tuning | None = None

        size = len(order) * candidates.count
        self.outline = replace(
            checked.outline,
            name=f"{checked.grid.name}-tuning",
            study="tuning",
            run_ids=None,
            total=_PILOT_RUN_COUNT if budget.in_seconds else min(int(budget.amount), size),
        )
        self._rounds = self._generate_rounds()
        self._progress_message = ""
        self._current_pairs = next(self._rounds)

    def ask(self) -> Iterator[Run]:
        return (self._runs[setting][instance] for setting, instance in self._current_pairs)

    def tell(self, results: ResultsOf) -> str | None:
        runs = {run.id: run for run in self.ask() if run.id not in self._rows}
        rows = results(runs, ["cost", "seconds", "optimum", "status"])
        for run_id, run in runs.items():
            row = rows.get(run_id)
            self._rows[run_id] = row
            seconds = row["seconds"] if row else run.setting.method.time_limit
            self._spent_seconds += seconds or 0.0
        self._current_pairs = next(self._rounds, [])
        self.finished = not self._current_pairs
        return None if self.finished else self._progress_message

    def conclude(self, launch: Launch) -> None:
        launch.tuning = self.tuning

    def _generate_rounds(self) -> Generator[Pairs]:
        """Yield each round's runs. When the generator is resumed, their results are in `_rows`."""
        settings = self._candidates.count
        if self._budget.in_seconds:
            pilot_settings = self._rng.permutation(settings)[:_PILOT_RUN_COUNT].tolist()
            yield [(setting, 0) for setting in pilot_settings]

        finalist_count, holdout_count = self._compute_final_round_size()
        instances = len(self._runs[0])
        raced = instances - holdout_count
        race = Race(settings, raced, self._rng)
        yield from self._generate_race_rounds(race, reserved_runs=finalist_count * holdout_count)
        yield from self._generate_final_round(race, finalist_count, range(raced, instances))

    def _compute_final_round_size(self) -> tuple[int, int]:
        """Return the maximum number of finalists, and the number of holdout instances."""
        runs = max(self._count_remaining_runs(), MIN_BUDGET_RUNS)
        finalist_count = FINALIST_COUNT + 1  # with the default
        if runs >= _MIN_RUNS_FOR_FAST_FINALISTS:
            finalist_count += _FAST_FINALIST_COUNT
        finalist_count = min(finalist_count, len(self._runs))

        available_instances = len(self._runs[0]) // _HOLDOUT_INSTANCE_DIVISOR
        affordable_instances = runs // (_HOLDOUT_BUDGET_DIVISOR * finalist_count)
        holdout_count = min(available_instances, affordable_instances)
        return finalist_count, max(holdout_count, _MIN_HOLDOUT_INSTANCES)

    def _generate_race_rounds(self, race: Race, reserved_runs: int) -> Iterator[Pairs]:
        """Yield the race's rounds, and leave `reserved_runs` of the budget for the final round."""
        while True:
            min_runs = 0 if race.raced_count else _MIN_FIRST_ROUND_RUNS
            pairs = race.start_next_round(
                max(self._count_remaining_runs() - reserved_runs, min_runs)
            )
            if not pairs:
                return
            self._progress_message = (
                f"racing {len(race.survivors):,} setting(s) on {race.raced_count:,} instance(s)"
            )
            yield pairs
            settings, instances = zip(*pairs, strict=True)
            race.costs[settings, instances] = self._get_values("cost", pairs)

    def _generate_final_round(
        self, race: Race, max_finalists: int, holdout: range
    ) -> Iterator[Pairs]:
        """Yield the finalists' runs on the `holdout` instances, and then set `tuning`."""
        roles = self._assign_roles(race, max_finalists)
        pairs = list(product(roles, holdout))
        self._progress_message = (
            f"running {len(roles)} finalist(s) on {len(holdout):,} held-out instance(s)"
        )
        yield pairs

        shape = (len(roles), len(holdout))
        costs = self._get_values("cost", pairs).reshape(shape)
        seconds = self._get_values("seconds", pairs).reshape(shape)
        optima_by_run = self._get_values("optimum", pairs).reshape(shape)
        optima = np.fmin.reduce(optima_by_run, axis=0)  # fmin skips the NaN of a failed run
        time_limit_counts = [self._count_time_limit_runs(setting, holdout) for setting in roles]
        settings = self._candidates.settings
        finalists = summarize_finalists(roles, settings, costs, seconds, optima, time_limit_counts)

        self.tuning = Tuning(
            best=finalists[0].setting,
            runs=len(self._rows),
            failed=sum(row is None for row in self._rows.values()),
            candidates=self._candidates.count,
            raced_on=race.raced_count,
            held_out=len(holdout),
            finalists=finalists,
            remarks=[],
        )
        lacks_optima = bool(np.isnan(optima).any())
        self.tuning.remarks = list(self._iter_caveats(self.tuning, race, lacks_optima))

    def _count_time_limit_runs(self, setting: int, instances: range) -> int:
        """Count a setting's runs on these instances that a time limit stopped with a plan."""
        rows = [self._rows[self._runs[setting][instance].id] for instance in instances]
        return sum(row["status"] == "time_limit" for row in rows if row)

    def _count_remaining_runs(self) -> int:
        """Return the remaining budget in runs. A time budget is converted by the mean run time."""
        runs_used = len(self._rows)
        if not self._budget.in_seconds:
            return int(self._budget.amount) - runs_used
        seconds_left = self._budget.amount - self._spent_seconds
        return int(seconds_left * runs_used / max(self._spent_seconds, _MIN_SECONDS))

    def _get_values(self, column: str, pairs: Pairs) -> FloatArray:
        """Return the "cost", "optimum" or "seconds" of each of these runs.

        An objective that is maximised is negated, so that less is always better. A missing cost
        is infinite, and any other missing value is NaN.
        """
        runs = [self._runs[setting][instance] for setting, instance in pairs]
        rows = [self._rows[run.id] or {} for run in runs]
        values = np.array([row.get(column) for row in rows], np.float64)
        if column != "seconds":
            maximised = [run.named_instance.problem.maximize for run in runs]
            values[maximised] *= -1
        if column == "cost":
            values[np.isnan(values)] = np.inf
        return values

    def _assign_roles(self, race: Race, max_finalists: int) -> dict[int, str]:
        """Choose the finalists. Return the role of each by its setting, the winner first."""
        winner, *others = race.get_ranking()
        roles = {winner: "winner"}
        for setting in others[: FINALIST_COUNT - 1]:
            roles[setting] = "runner-up"

        default = self._candidates.default
        if default is not None:
            roles[default] = f"{roles[default]} and default" if default in roles else "default"

        unassigned = [setting for setting in others if setting not in roles]
        for setting in self._select_fast_settings(race, unassigned, max_finalists - len(roles)):
            roles[setting] = "for speed"
        return roles

    def _select_fast_settings(self, race: Race, settings: list[int], count: int) -> list[int]:
        """Select up to `count` settings, evenly spaced on the Pareto front of gap and time."""
        # Every setting that started has run on the first instance, so they are comparable there.
        with_plan = [setting for setting in settings if np.isfinite(race.costs[setting, 0])]
        if not with_plan or count <= 0:
            return []
        gaps = compute_excesses(race.costs[with_plan, :1])[:, 0]
        seconds = self._get_values("seconds", [(setting, 0) for setting in with_plan])
        front = [with_plan[index] for index in find_pareto_front(np.c_[gaps, seconds])]

        indices = np.linspace(0, len(front) - 1, count).round().astype(int)
        picks = [front[index] for index in indices]
        # Pad a short front, so that the number of finalists does not depend on timings.
        distinct = list(dict.fromkeys(picks + with_plan))
        return distinct[:count]

    def _iter_caveats(self, tuning: Tuning, race: Race, lacks_optima: bool) -> Iterator[str]:
        """Yield the caveats that apply to the finalists' statistics."""
        if not np.isfinite(race.costs).any():
            yield "No setting found a plan on any instance of the race, so the winner is arbitrary."
        if any(not runs[0].setting.method.is_limited for runs in self._runs):
            yield (
                "The race looks at cost alone. With no time limit, the longest window wins "
                "trivially, since it comes nearest to solving the whole model. Set time_limit, or "
                "choose from the front of gap against time."
            )
        if lacks_optima:
            yield "Where no optimum is known, the gap is to the best plan of any finalist."
        if without_gap := sum(finalist.without_gap for finalist in tuning.finalists):
            yield (
                f"{without_gap:,} run(s) missed an optimum of 0. No gap can be a fraction of that, "
                "so they are left out of the mean gap, and counted as without gap."
            )
        if any(finalist.interval and finalist.interval[0] <= 0 for finalist in tuning.finalists):
            yield "A setting whose interval reaches 0 is not shown to be worse than the winner."
        if self._candidates.default is None:
            yield "The method does not run with the tuned keys at their defaults, so none is shown."
        if tuning.failed:
            yield f"{tuning.failed:,} run(s) failed, and count against their settings."


def _skip_costly_exact_solves(
    checked: CheckedGrid, candidates: Candidates, directory: ResultsDirectory
) -> None:
    """Replace runs in `candidates` by runs without an exact solve, if that needs a MIP solver.

    An instance keeps its exact solve if the grid has an `exact` section, if dp does the solve, or
    if a run on the instance is stored already.
    """
    exact_solves = [run.named_instance.exact for run in candidates.runs[0]]
    costly = [index for index, exact in enumerate(exact_solves) if exact and exact.uses_solver]
    if "exact" in checked.grid.file.top or not costly:
        return

    run_ids = [runs[instance].id for runs, instance in product(candidates.runs, costly)]
    outline = replace(checked.outline, name=f"{checked.grid.name}-tuning")
    stored = outline.find_stored_ids(directory, run_ids)
    without_exact = Candidates(checked.grid.copy_without_exact())
    for instance in costly:
        if any(runs[instance].id in stored for runs in candidates.runs):
            continue
        for runs, runs_without_exact in zip(candidates.runs, without_exact.runs, strict=True):
            runs[instance] = runs_without_exact[instance]


def _validate_tuning_size(checked: CheckedGrid, candidates: Candidates, budget: Budget) -> None:
    """Raise InputError if there are too few settings or instances, or the budget is too small."""
    top = checked.grid.file.top
    instances = len(candidates.runs[0])
    if candidates.count < 2:
        hint = "Give a method key several values, as in window_length: [1, 2, 4]."
        raise top.make_error(
            "method", f"the grid has one setting, so there is nothing to tune. {hint}"
        )
    if instances < MIN_INSTANCES:
        raise top.make_error(
            "instance",
            f"{instances} instance(s) are too few to race on some and hold others out. Give at "
            f"least {MIN_INSTANCES}, and better 20: more files, or more values of `seed`.",
        )

    min_amount: float = MIN_BUDGET_RUNS
    min_text = f"{MIN_BUDGET_RUNS} runs"
    if budget.in_seconds:
        min_amount = MIN_BUDGET_RUNS * checked.outline.longest_limit
        min_text = f"{min_amount:g}s, for {min_text}"
    if budget.amount < min_amount:
        raise InputError(
            f"the budget is too small. Give at least {min_text}; a few runs for each of the "
            f"{candidates.count:,} settings choose better."
        )
