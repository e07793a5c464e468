"""The initial solutions that `start` may name: a file, a stored run, or a Python object."""

import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness.base.errors import InputError
from harness.base.identity import hash_bytes
from harness.base.text import read_bytes
from harness.base.validation import validate_known_keys
from harness.methods.given_plan import PlanSource
from harness.mip.subproblem import AnyPlan
from harness.problems.problem import Problem
from harness.user_code.references import References, is_code_reference
lazy from harness.io.solutions.plan_reading import read_plan_file, read_plan_object
lazy from harness.store.queries.database import Database
lazy from harness.store.queries.stored_plans import read_row_with_plan

_RUN_ID = re.compile(r"[0-9a-f]{8,}")  # or a prefix of one


def is_plan_reference(text: str) -> bool:
    """Return whether text has the form of a run's id or of a file's name, but not of code."""
    is_file = "." in text and not is_code_reference(text) and not text.endswith(".py")
    return is_file or bool(_RUN_ID.fullmatch(text))


class StartPlans:
    """Finds the plan that a value of `start` names. Each is read once.

    Args:
        references: Gives the grid's directory, and the objects from Python.
        results: The directory of stored runs, unless `start` names another.
    """

    def __init__(self, references: References, results: str | Path = "results") -> None:
        self._references = references
        self._results = Path(results)
        self._cache: dict[tuple[Any, ...], PlanSource] = {}

    def __call__(self, start: Mapping[str, Any]) -> PlanSource | None:
        """Return the plan that `start` names, or None if it names a method."""
        keys = self._normalize_start(start)
        if keys is None:
            return None
        key = tuple(map(repr, sorted(keys.items())))
        if key not in self._cache:
            self._cache[key] = self._create_source(keys)
        return self._cache[key]

    def _normalize_start(self, start: Mapping[str, Any]) -> dict[str, Any] | None:
        """Normalise `start` to have the key file, run or object. Return None for a method."""
        keys = dict(start)
        name = keys.pop("name", None)
        if name is None:
            return keys if keys.keys() & {"file", "run"} else None
        name = str(name)
        if name in self._references.objects:
            return None if callable(self._references.objects[name]) else {"object": name, **keys}
        if not is_plan_reference(name):
            return None
        return {"run" if _RUN_ID.fullmatch(name) else "file": name, **keys}

    def _create_source(self, keys: Mapping[str, Any]) -> PlanSource:
        directory = self._references.directory
        if "object" in keys:
            validate_known_keys(keys, ["object"])
            return _ObjectPlan(self._references.objects[keys["object"]])
        if "file" in keys:
            validate_known_keys(keys, ["file"])
            return _FilePlan(directory / str(keys["file"]))
        validate_known_keys(keys, ["run", "results"])
        results = directory / str(keys["results"]) if "results" in keys else self._results
        return _StoredPlan(results, str(keys["run"]))


class _FilePlan(PlanSource):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._content = read_bytes(path)
        self.name = path.name
        self.id = hash_bytes(self._content)

    def load_plan_for(self, problem: Problem) -> AnyPlan:
        plan, _ = read_plan_file(self._path, self._content, problem)
        return plan


class _StoredPlan(PlanSource):
    def __init__(self, results: Path, run_id: str) -> None:
        with Database(results) as database:
            self._row = read_row_with_plan(database, run_id, grid=None)
        self.name = f"run {self._row['run_id']}"
        # The id hashes the plan, since a redo may give the run another one.
        self.id = hash_bytes(repr(self._row["plan"]).encode())

    def load_plan_for(self, problem: Problem) -> AnyPlan:
        return problem.restore_plan(self._row)


class _ObjectPlan(PlanSource):
    def __init__(self, plan_object: Any) -> None:
        self._plan = getattr(plan_object, "plan", plan_object)  # a result stands for its plan
        if self._plan is None:
            raise InputError("that result has no plan. Give a result that has one.")
        self.name = "a given plan"
        self.id = hash_bytes(pickle.dumps(self._plan))

    def load_plan_for(self, problem: Problem) -> AnyPlan:
        plan, _ = read_plan_object(self._plan, problem)
        return plan
