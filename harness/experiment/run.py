"""The components of a run, which the launcher sends to the workers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from harness.methods.exact import Exact
from harness.methods.method import Method
from harness.methods.outcome import Status
from harness.problems.problem import Problem


class Reference(NamedTuple):
    """What is known of an instance's optimum, from an exact solve or from a file of optima.

    Attributes:
        status: The exact solve's status, or None if there was no exact solve.
        best_known: The cost of the exact solve's best plan.
        bound: The bound that the exact solve proved.
        seconds: The exact solve's wall time.
        given: The optimum that the grid's file of optima gives.
        rounding: The largest rounding error of the given optimum, from its number of digits.
    """

    status: Status | None = None
    best_known: float | None = None
    bound: float | None = None
    seconds: float | None = None
    given: float | None = None
    rounding: float = 0.0

    @property
    def optimum(self) -> float | None:
        """The proved optimum, or else the given one, or else None."""
        return self.best_known if self.status == "ok" else self.given


@dataclass(slots=True, eq=False)
class NamedInstance:
    """An instance with its name in a grid, and the exact solve that all its runs share."""

    problem: Problem
    instance_id: str
    name: str | None  # its label, or else its file's stem
    seed: int | None  # of its generator
    options: dict[str, Any]  # the keys of the instance and its exact solve that have no column
    exact: Exact | None  # None if it gets no exact solve
    exact_id: str  # the same for models that differ only in their stages
    reference: Reference | None  # None until the exact solve is done
    size: int  # items x periods, or a model's nonzeros


@dataclass(slots=True, eq=False)
class Setting:
    """A method with all its defaults resolved."""

    method: Method
    engine_reason: str | None  # why it has its engine; None for a method without one
    key: str  # the same for equal settings


class Run(NamedTuple):
    """One setting on one instance, which gives one stored row."""

    id: str
    named_instance: NamedInstance
    setting: Setting
    vars: str  # the values of the grid's vars, as JSON
    search: InstanceSearch | None = None  # if the worker has to find the instance first


# Called at the start of each solve with its time limit, or with None if it has no limit.
Heartbeat = Callable[[float | None], None]
# Called on the worker. Returns the run with its instance replaced by the one that was found.
InstanceSearch = Callable[[Run, Heartbeat], Run]
