"""Verification of the worst instance: on a second engine, per tie rule, and against the paper's."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from harness.base.errors import InputError
from harness.base.formatting import to_jsonable
from harness.experiment.run import Run
from harness.methods.engines import ENGINES
from harness.methods.exact import Exact
from harness.methods.method import Method
from harness.methods.mip_method import MipMethod
from harness.mip.solvers.registry import get_unavailable_reason
from harness.mip.tolerances import RESOLVE_TOLERANCE
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.from_keys import build_instance, resolve_ratios
from harness.store.launches.study_results import WorstCase
from harness.studies.worst_case.searched_setting import SearchedSetting

_TIE_RULES = ("early", "late", "best", "worst")
Keys = dict[str, Any]  # of an instance or a method, as a grid writes them


class Confirmation:
    """The ordinary runs that verify a search's worst instance.

    They come in pairs: a run of the setting, and its reference run. The pairs are "primary",
    "rerun" on a second engine, "paper" on the paper's instance, and one per tie rule.

    Attributes:
        instance: The keys of the worst instance.
        sides: The method keys of the setting, and of its baseline or of the solve for the optimum.
    """

    def __init__(self, searched: SearchedSetting, instance_keys: Keys) -> None:
        self._searched = searched
        self.instance = to_jsonable(resolve_ratios(instance_keys))
        method, baseline, exact = searched.sides
        self.sides = [_pin_defaults(searched.method_keys, method)]
        if baseline and searched.baseline_keys:
            self.sides.append(_pin_defaults(searched.baseline_keys, baseline))
        else:
            assert exact is not None
            self.sides.append(self._build_exact_keys(exact.engine))

        primary = [searched.build_run(self.instance, keys) for keys in self.sides]
        rerun = list(map(self._build_second_engine_run, primary, self.sides, strict=False))
        self._pairs = {"primary": primary, "rerun": rerun}
        self._add_paper_instance()
        if any("ties" in keys for keys in self.sides):
            self._add_tie_rules()

    def _add_paper_instance(self) -> None:
        """Add the pair on the paper's worst case, d = h = 1 and f = T, at the longest horizon."""
        periods = self._searched.space.max_periods
        instance = {"periods": periods, "demand": 1, "setup_cost": periods, "label": "paper"}
        with suppress(InputError):  # the setting may not apply to that instance
            self._pairs["paper"] = [self._searched.build_run(instance, keys) for keys in self.sides]

    def _add_tie_rules(self) -> None:
        for rule in _TIE_RULES:
            keys_with_rule = [
                keys | {"ties": rule} if "ties" in keys else keys for keys in self.sides
            ]
            with suppress(InputError):  # not every engine has every rule
                self._pairs[rule] = [
                    self._searched.build_run(self.instance, keys) for keys in keys_with_rule
                ]

    def iter_runs(self) -> Iterator[Run]:
        """Yield the runs of all pairs. A run that is in several pairs is yielded for each."""
        for pair in self._pairs.values():
            yield from pair

    def update_case(self, case: WorstCase, rows: Mapping[str, Mapping[str, Any]]) -> None:
        """Set the ratios and verification fields of `case` from the stored `rows`, by run id.

        Nothing is set unless both runs of the pair "primary" have a nonzero cost.
        """
        costs = {}
        ratios = {}
        for name, pair in self._pairs.items():
            cost, reference_cost = [rows.get(run.id, {}).get("cost") for run in pair]
            costs[name] = (cost, reference_cost)
            if cost and reference_cost:
                ratios[name] = cost / reference_cost
        if "primary" not in ratios:
            return

        case.ratio = ratios["primary"]
        case.instance = self.instance
        case.paper_ratio = ratios.get("paper")
        case.cost, case.reference_cost = costs["primary"]
        case.run_ids = [run.id for run in self._pairs["primary"]]

        reruns = [run for run in self._pairs["rerun"] if run.id not in case.run_ids]
        if reruns and all(run.id in rows for run in reruns):
            engines: set[str] = set()
            for run in reruns:
                engines.update(run.setting.method.get_engines())
            case.second_engine = " and ".join(sorted(engines))
            case.confirmed = _is_close(ratios.get("rerun", 0.0), case.ratio)

        case.ratio_by_ties = {rule: ratios[rule] for rule in _TIE_RULES if rule in ratios}
        if case.ratio_by_ties:
            agreeing = [_is_close(ratio, case.ratio) for ratio in case.ratio_by_ties.values()]
            case.depends_on_ties = not all(agreeing)

    def _build_exact_keys(self, engine: str) -> Keys:
        """Return the keys of a method that finds the instance's optimum on this engine."""
        traits = create_problem(build_instance(self.instance)).traits
        exact = Exact(engine=engine).resolve_defaults(traits, lambda: engine)
        name = "mip" if exact.uses_solver else "auto"
        return {"name": name, "engine": engine, "formulation": exact.formulation}

    def _build_second_engine_run(self, run: Run, keys: Keys) -> Run:
        """Return the run on the first other engine that supports it, or else `run` itself."""
        if "engine" not in keys:
            return run
        is_optimum = self._searched.baseline_keys is None and keys is self.sides[1]
        for engine in ENGINES:
            if engine == keys["engine"]:
                continue
            with suppress(InputError):
                other = self._build_exact_keys(engine) if is_optimum else keys | {"engine": engine}
                rerun = self._searched.build_run(self.instance, other | {"solver_options": None})
                if _is_solver_available(rerun):
                    return rerun
        return run


def _is_solver_available(run: Run) -> bool:
    """Return whether the run's solver, if it has one, is installed and licensed for its model."""
    method = run.setting.method
    if not (isinstance(method, MipMethod) and method.uses_solver):
        return True
    columns, rows = run.named_instance.problem.estimate_model_size(method.model_choice)
    return get_unavailable_reason(method.engine, columns, rows) is None


def _pin_defaults(keys: Keys, method: Method) -> Keys:
    """Return `keys` with an explicit engine and tie rule, since their defaults vary."""
    pinned_keys = (key for key in ("engine", "ties") if key in type(method).model_fields)
    return keys | {key: getattr(method, key) for key in pinned_keys}


def _is_close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=RESOLVE_TOLERANCE)
