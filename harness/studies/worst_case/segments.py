"""The parts of a search that run on a worker. Each is stored as one run, on its best instance."""

import json
import math
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field, replace
from random import Random
from typing import Self

from harness.experiment.evaluation import solve_exactly
from harness.experiment.run import Heartbeat, Reference, Run
from harness.mip.tolerances import COMPARISON_ERROR
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.from_keys import build_instance
from harness.studies.worst_case.moves import Neighbourhood
from harness.studies.worst_case.ratio import NO_RATIO, ComparedMethods, RatioEvaluator
from harness.studies.worst_case.simplification import simplify_point
from harness.studies.worst_case.space import Point, Space


@dataclass
class Chain:
    """The state of a Markov chain of the annealing. Fields from `records` on cover one segment.

    The field names are stored in rows, and the repr is hashed into the ids of segments, so neither
    this class, `Point`, nor their fields may be renamed.

    Attributes:
        current: The point from which the next move starts.
        best: The incumbent: the point with the highest ratio.
        ratio: The ratio at `best`.
        records: The evaluation count and the ratio of each new incumbent.
        evaluations: The number of instances evaluated. The other counts are those of
        `RatioEvaluator`.
    """

    current: Point | None = None
    best: Point | None = None
    ratio: float = NO_RATIO
    records: list[tuple[int, float]] = field(default_factory=list)
    evaluations: int = 0
    failed: int = 0
    fault: str | None = None
    # These two are left out of the repr, so that segments stored without them keep their ids.
    unsolved: int | None = field(default=None, repr=False)  # None if it was stored without
    first_unsolved: Point | None = field(default=None, repr=False)

    def copy_state(self) -> Chain:
        """Return a chain with the same points and with reset counts, to start the next segment."""
        return Chain(self.current, self.best, self.ratio)

    @classmethod
    def from_options(cls, options: str) -> Self:
        """Read a chain from the `options` column of its segment's row, which is JSON."""
        state = json.loads(json.loads(options)["search.state"])
        for key in ("current", "best", "first_unsolved"):
            if state.get(key):
                state[key] = Point(*state[key])
        return cls(**state)


@dataclass(frozen=True)
class Segment(ABC):
    """A part of one chain, of at most `evaluations` instances, that a worker executes as one run.

    The names and the order of the fields, in subclasses too, are part of the run's id.
    """

    stage: str
    space: Space
    sides: ComparedMethods
    start: Chain
    evaluations: int

    def __call__(self, run: Run, heartbeat: Heartbeat) -> Run:
        """Advance the chain. Return `run` on its best instance, with its state in the options."""
        evaluator = RatioEvaluator(self.space, self.sides, heartbeat)
        chain = self.start.copy_state()
        self._advance(chain, evaluator)
        chain.failed = evaluator.failed
        chain.fault = evaluator.first_error
        chain.unsolved = evaluator.unsolved
        chain.first_unsolved = evaluator.first_unsolved

        point = chain.best or chain.current
        assert point is not None
        problem = create_problem(build_instance(self.space.decode_point(point)))
        exact = self.sides.exact
        heartbeat(exact.time_limit if exact else None)
        reference = solve_exactly(problem, exact)[0] if exact else Reference()

        options = {
            "search.stage": self.stage,
            "search.state": json.dumps(asdict(chain)),
            "search.ratio": chain.ratio or None,
        }
        named = replace(
            run.named_instance,
            problem=problem,
            instance_id=problem.id,
            options=run.named_instance.options | options,
            reference=reference,
        )
        return run._replace(named_instance=named)

    @abstractmethod
    def _advance(self, chain: Chain, evaluator: RatioEvaluator) -> None:
        """Make the segment's evaluations, and update `chain` in place."""


@dataclass(frozen=True)
class Annealing(Segment):
    """A segment of simulated annealing on the logarithm of the ratio, at temperature `heat`.

    By the Metropolis criterion, a move that lowers the ratio by a factor e^-x is accepted with
    probability e^(-x / heat): that is, if new ratio >= current ratio x u^heat, for u uniform on [0,
    1].
    """

    seed: str
    heat: float
    cooling: float  # the factor on the temperature per evaluation

    def _advance(self, chain: Chain, evaluator: RatioEvaluator) -> None:
        rng = Random(self.seed)
        neighbourhood = Neighbourhood(self.space, rng)
        temperature = self.heat
        current_ratio = NO_RATIO
        point = chain.current or neighbourhood.sample_point()
        for count in range(1, self.evaluations + 1):
            new_ratio = evaluator(point, chain.ratio)
            if new_ratio >= current_ratio * math.pow(rng.random(), temperature):
                chain.current = point
                current_ratio = new_ratio
            if new_ratio > chain.ratio * (1 + COMPARISON_ERROR):
                chain.best = point
                chain.ratio = new_ratio
                chain.records.append((count, new_ratio))

            if chain.current and current_ratio:
                point = neighbourhood.sample_neighbour(chain.current)
            else:
                point = neighbourhood.sample_point()  # no instance with a ratio has been found yet
            temperature *= self.cooling
        chain.evaluations = self.evaluations


@dataclass(frozen=True)
class Simplification(Segment):
    """A segment that makes the chain's best instance simpler without lowering its ratio."""

    def _advance(self, chain: Chain, evaluator: RatioEvaluator) -> None:
        def preserves_ratio(point: Point) -> bool:
            min_ratio = chain.ratio * (1 - COMPARISON_ERROR)
            chain.evaluations += 1
            new_ratio = evaluator(point, min_ratio)
            if new_ratio > chain.ratio * (1 + COMPARISON_ERROR):
                chain.ratio = new_ratio
                chain.records.append((chain.evaluations, new_ratio))
            return new_ratio >= min_ratio

        assert chain.best is not None
        chain.best = simplify_point(self.space, chain.best, preserves_ratio, self.evaluations)
