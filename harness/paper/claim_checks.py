"""The claims table: each claim checked under each tie rule, and the solvers compared with `dp`."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import pandas as pd

from harness.base import shipped, yamlfile
from harness.methods.engines import DP
from harness.mip.solvers.registry import LICENSED_SOLVER
from harness.mip.tolerances import OPTIMALITY_TOLERANCE
from harness.paper.claim import Claim, Finding
from harness.paper.claims import CLAIMS
from harness.paper.grids import CROSS_CHECK, TIE_RULE_BY_GRID, TIE_RULES, build_solver_conditions
from harness.paper.series import ExperimentMismatchError, load_delta_c, select_paper_runs
from harness.paper.verdict import Verdict
from harness.reports.data import GridData
from harness.store.queries.database import Database

_SOLVER_NAMES = {"gurobi": "Gurobi", "highs": "HiGHS"}
_JOIN_COLUMNS = ["instance_id", "big_m", "window_length", "overlap"]  # matches runs across engines


def check_claims(database: Database) -> list[Verdict]:
    """Return the claims table. It is empty if the database has none of the paper's grids."""
    if not any(_is_unmodified(database, grid) for grid in TIE_RULE_BY_GRID):
        return []

    evidence = {}
    frames = []
    for grid in TIE_RULE_BY_GRID:
        data = _load_complete_grid(database, grid)
        if data:
            evidence[grid] = _collect_evidence(data)
            frames.append(data.frame)

    verdicts = [_check_claim(claim, evidence.get(claim.grid, {})) for claim in CLAIMS]
    cross_check = _load_complete_grid(database, CROSS_CHECK)
    verdicts += [_check_solver_range(engine, cross_check, frames) for engine in _SOLVER_NAMES]
    verdicts += _compare_with_dp(frames)
    return verdicts


def _load_complete_grid(database: Database, grid: str) -> GridData | None:
    """Return a grid's data, or None if the grid was changed or some of its runs are missing."""
    if not _is_unmodified(database, grid):
        return None
    data = GridData(database, grid)
    is_complete = data.grid_status.done and not data.grid_status.missing
    return data if is_complete else None


def _is_unmodified(database: Database, grid: str) -> bool:
    """Return whether a grid was launched as it is shipped, apart from its engines.

    A grid that was changed in any other way is no evidence for the paper's claims.
    """
    launch = database.launches.get(grid)
    if launch is None or launch.overrides:
        return False
    launched = yamlfile.parse(launch.source, grid)
    original = shipped.read_grid(grid)
    if any(launched.get(key) != original.get(key) for key in ("vars", "instance", "exact")):
        return False
    if launched.get("where") not in (original.get("where"), build_solver_conditions(original)):
        return False
    if grid == CROSS_CHECK:
        return True

    # A reproduction on a solver adds a block of methods after the paper's own.
    methods = launched.get("method")
    first_block = methods[0] if isinstance(methods, list) else None
    return original["method"] in (methods, first_block)


def _collect_evidence(data: GridData) -> dict[str, pd.DataFrame]:
    """Return the table that a grid's claims are checked on, for each tie rule that was run."""
    evidence = {}
    try:
        runs = select_paper_runs(data)
        for rule in TIE_RULES:
            rule_runs = runs[runs["ties"] == rule]
            if rule_runs.empty:
                continue
            if data.grid == "fig5":  # it is drawn from the trace
                evidence[rule] = load_delta_c(data.database, data.grid, rule)
            else:
                evidence[rule] = rule_runs
    except ExperimentMismatchError:
        return {}
    return evidence


def _check_claim(claim: Claim, evidence: Mapping[str, pd.DataFrame]) -> Verdict:
    """Check a claim on the evidence of each tie rule, or report that it was not checked."""
    if evidence:
        with suppress(ExperimentMismatchError):
            findings = {rule: claim.check(runs) for rule, runs in evidence.items()}
            return build_verdict(claim, findings)
    reason = f"not checked: {claim.grid} is not stored whole and unchanged"
    return Verdict(claim.section, claim.statement, claim.paper, "", reason)


def build_verdict(claim: Claim, findings: Mapping[str, Finding]) -> Verdict:
    """Return the verdict on a claim from its `findings`, which are keyed by tie rule.

    The rule that the figure draws decides whether the claim fails, and must be among them.
    """
    main_rule = TIE_RULE_BY_GRID[claim.grid]
    holding = [rule for rule, (holds, _) in findings.items() if holds]
    main_holds = main_rule in holding
    _, ours = findings[main_rule]
    failed = not main_holds and not claim.is_known_difference(ours)

    if len(holding) == len(findings):
        verdict = "holds"
    elif holding:
        contrary_rule = next(rule for rule in findings if (rule in holding) != main_holds)
        _, contrary = findings[contrary_rule]
        ours = f"{main_rule}: {ours}; {contrary_rule}: {contrary}"
        verdict = f"holds only under ties {', '.join(holding)}"
    elif claim.known_difference and not failed:
        verdict = f"differs: {claim.known_difference.reason}"
    else:
        verdict = "differs: unexpectedly"
    return Verdict(claim.section, claim.statement, claim.paper, ours, verdict, failed)


def _check_solver_range(engine: str, data: GridData | None, frames: list[pd.DataFrame]) -> Verdict:
    """Check that a solver's costs, with its own tie-breaking, lie between dp's best and worst.

    Args:
        engine: The solver.
        data: The cross-check grid, or None if it is incomplete.
        frames: The runs of the paper's grids, among which are those on dp.
    """
    heading = (
        "4.3, 4.4",
        f"{_SOLVER_NAMES[engine]} reruns Figure 7 and section 4.3",
        "ties as its solver broke them",
    )
    runs = _cast_keys_to_str(data.frame[data.frame["engine"] == engine]) if data else pd.DataFrame()
    if runs.empty or not frames:
        reason = (
            "it has no usable licence" if data and engine == LICENSED_SOLVER else "it was not run"
        )
        return Verdict(*heading, "", f"not checked: {reason}")

    on_dp = _cast_keys_to_str(pd.concat([frame[frame["engine"] == DP] for frame in frames]))
    dp_costs = on_dp.pivot_table(index=[*_JOIN_COLUMNS, "optimum"], columns="ties", values="cost")
    joined = runs.merge(dp_costs.reset_index(), on=_JOIN_COLUMNS, suffixes=("", "_dp"))
    if len(joined) < len(runs):
        return Verdict(*heading, "", "not checked: fig7 or section43 is missing")

    within = joined["cost"].between(
        joined["best"] - OPTIMALITY_TOLERANCE, joined["worst"] + OPTIMALITY_TOLERANCE
    )
    same_optimum = (joined["optimum"] - joined["optimum_dp"]).abs() <= OPTIMALITY_TOLERANCE
    agree = within & same_optimum
    ours = f"{agree.sum()} of {len(joined)} costs lie between dp's best and worst"
    return _build_agreement_verdict(heading, ours, bool(agree.all()))


def _compare_with_dp(frames: list[pd.DataFrame]) -> Iterator[Verdict]:
    """Check, for each solver that ran the paper's grids, that its costs equal dp's.

    Only a reproduction on a solver has such runs. It runs the drawn tie rule on both engines.
    """
    if not frames:
        return
    runs = _cast_keys_to_str(pd.concat(frames))
    keys = [*_JOIN_COLUMNS, "ties"]
    for engine, solver in _SOLVER_NAMES.items():
        on_solver = runs[runs["engine"] == engine]
        if on_solver.empty:
            continue
        on_dp = runs[runs["engine"] == DP].drop_duplicates(keys)
        joined = on_solver.merge(on_dp, on=keys, suffixes=("", "_dp"))
        agree = (joined["cost"] - joined["cost_dp"]).abs() <= OPTIMALITY_TOLERANCE
        heading = ("all", f"{solver} and dp agree under the same tie rule", "")
        yield _build_agreement_verdict(
            heading, f"{agree.sum():,} of {len(joined):,} costs", bool(agree.all())
        )


def _build_agreement_verdict(heading: tuple[str, str, str], ours: str, holds: bool) -> Verdict:
    """Return the verdict on two engines. `heading` is its section, claim and paper's value."""
    verdict = "holds" if holds else "differs: unexpectedly"
    return Verdict(*heading, ours, verdict, failed=not holds)


def _cast_keys_to_str(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs with the columns on which grids are joined converted to strings."""
    return runs.astype(dict.fromkeys(("instance_id", "big_m", "ties", "engine"), str))
