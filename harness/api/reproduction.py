"""`reproduce`: the paper's grids, figures and claims."""

import logging
from dataclasses import dataclass
from pathlib import Path

from harness.api.drawing import build_report
from harness.api.sweeps import run
from harness.base.errors import InputError
from harness.base.logs import silence_progress
from harness.base.validation import validate_choice
from harness.execution.clusters.cluster_file import ClusterChoice
from harness.execution.summary import RunSummary
from harness.methods.engines import AUTO, ENGINES
from harness.mip.solvers.registry import LICENSED_SOLVER, SOLVERS, get_unavailable_reason
from harness.paper.grids import MAX_SOLVER_PERIODS, iter_paper_grids
from harness.paper.verdict import Verdict

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reproduction:
    """The result of `reproduce`.

    Attributes:
        summaries: One for each of the paper's grids.
        claims: The paper's claims, each with its verdict.
        page: The path of the report.

    Example:
        >>> harness.reproduce(quiet=True).page.name
        'index.html'
    """

    summaries: list[RunSummary]
    claims: list[Verdict]
    page: Path

    @property
    def ok(self) -> bool:
        """Whether no run failed, and every difference from the paper is a known one."""
        has_failed_run = any(summary.failed for summary in self.summaries)
        has_failed_claim = any(claim.failed for claim in self.claims)
        return not (has_failed_run or has_failed_claim)


def reproduce(
    engine: str = AUTO,
    *,
    results: str | Path = "results",
    cluster: ClusterChoice = None,
    cluster_file: str | Path | None = None,
    workers: int | None = None,
    quiet: bool = False,
) -> Reproduction:
    """Run the paper's grids, draw Figures 3 to 8, and check the paper's claims.

    Args:
        engine: "highs" or "gurobi" also runs the figures' lines on that solver, which takes
            minutes.
        results: The results directory.
        cluster: A cluster's name in the cluster file, the address of a Dask scheduler, or a
            `distributed.Client` or Dask cluster object, which is left open. The default is the
            file's own, or else this machine.
        cluster_file: The cluster file, if it is not ./cluster.yaml.
        workers: The number of workers.
        quiet: Whether to hide progress and all messages but warnings.

    Returns:
        The verdicts on the claims, and the path of the report.

    Example:
        >>> harness.reproduce(quiet=True).ok
        True
    """
    validate_choice("engine", engine, (AUTO, *ENGINES))

    unavailable_reason = get_unavailable_reason(LICENSED_SOLVER)
    if unavailable_reason and engine == LICENSED_SOLVER:
        raise InputError(
            f"{unavailable_reason}. Upgrade gurobipy, install a licence, or use --engine highs."
        )

    with silence_progress(quiet):
        if unavailable_reason:
            logger.info(
                f"{unavailable_reason}, so HiGHS alone runs the cross-check. "
                "Nothing else needs Gurobi."
            )
        if engine in SOLVERS:
            logger.info(
                f"{engine} runs the tie rule that each figure draws as its line, for up to "
                f"{MAX_SOLVER_PERIODS} periods. dp takes the longer horizons (in fig3 and "
                "propositions), the other tie rules, which make the bands, and the exact solves."
            )

        summaries = run(
            *iter_paper_grids(engine, with_gurobi=not unavailable_reason),
            results=results,
            cluster=cluster,
            cluster_file=cluster_file,
            workers=workers,
            quiet=quiet,
        )

        logger.info("Drawing the figures.")
    report = build_report([summary.grid for summary in summaries], results)
    return Reproduction(summaries, report.verdicts, report.page)
