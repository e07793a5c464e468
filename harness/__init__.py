"""Benchmark Relax-and-Fix heuristics on lot-sizing problems.

The names in `__all__` are the public API, which docs/api.md describes. All modules are private.
The imports are lazy, so that no command loads another command's libraries.
"""

from harness.base import logs as _logs
from harness.base.version import __version__ as __version__
lazy from harness.api.checking import check
lazy from harness.api.comparing import compare
lazy from harness.api.examples import init
lazy from harness.api.exporting import export
lazy from harness.api.merging import merge
lazy from harness.api.queries import load, load_plan, query
lazy from harness.api.reading import read
lazy from harness.api.reporting import plot, report
lazy from harness.api.reproduction import Reproduction, reproduce
lazy from harness.api.solving import solve
lazy from harness.api.status import status
lazy from harness.api.studies import tune, worst_case
lazy from harness.api.sweeps import run
lazy from harness.api.writing import write
lazy from harness.base.errors import HarnessError, InputError
lazy from harness.execution.summary import RunSummary
lazy from harness.experiment.result import Result
lazy from harness.methods.external.method_result import MethodResult
lazy from harness.methods.outcome import Step
lazy from harness.paper.verdict import Verdict
lazy from harness.problems.audit import Audit, Violation
lazy from harness.problems.lot_sizing.data.plan import Plan
lazy from harness.problems.lot_sizing.instance import Instance
lazy from harness.problems.user_model.model_instance import ModelPlan
lazy from harness.reports.comparison.paired import Comparison
lazy from harness.store.launches.study_results import Finalist, Tuning, WorstCase
lazy from harness.store.merging.merge import MergeSummary
lazy from harness.store.queries.grid_status import GridStatus

__all__ = [
    "Audit",
    "Comparison",
    "Finalist",
    "GridStatus",
    "HarnessError",
    "InputError",
    "Instance",
    "MergeSummary",
    "MethodResult",
    "ModelPlan",
    "Plan",
    "Reproduction",
    "Result",
    "RunSummary",
    "Step",
    "Tuning",
    "Verdict",
    "Violation",
    "WorstCase",
    "check",
    "compare",
    "export",
    "init",
    "load",
    "load_plan",
    "merge",
    "plot",
    "query",
    "read",
    "report",
    "reproduce",
    "run",
    "solve",
    "status",
    "tune",
    "worst_case",
    "write",
]

_logs.configure_logging()
