"""Repeated solves that verify a solver's result in the model's original units."""

from harness.mip.conditioning import Conditioning, can_appear_infeasible
from harness.mip.loaded_model import Domain, LoadedModel, select_best_solution
from harness.mip.subproblem import Deadline, Solution, SolveResult
from harness.mip.tolerances import RESOLVE_TOLERANCE

_MAX_RESCALINGS = 8  # each raises the cost cap 1000-fold or more, and costs span 1e21
_LIMIT_STATUSES = ("limit_reached", "no_solution")


def solve_verified(
    loaded: LoadedModel,
    domain: Domain,
    deadline: Deadline,
    start: Solution | None,
    first_solution_deadline: Deadline | None,
) -> SolveResult:
    """Solve over `domain`, and report only what the model's conditioning allows to be proved.

    A second solve with tighter tolerances checks a result that is unverified, and on a poorly
    conditioned model any result that is stored or infeasible. The last three arguments are those of
    `Subproblem.solve`.
    """
    first = solve_with_rescaling(loaded, domain, deadline, start, first_solution_deadline)
    if not first.is_unverified and loaded.conditioning == Conditioning.GOOD:
        return first

    # The result for a window only guides a heuristic. That for the full problem is stored.
    is_infeasible = first.termination_status == "infeasible"
    is_mip_or_relaxation = bool(domain.is_integer.all() or not domain.is_integer.any())
    is_stored = loaded.is_unrestricted(domain) and (is_mip_or_relaxation or is_infeasible)
    is_limit_reached = not first.is_unverified and first.termination_status in _LIMIT_STATUSES
    if loaded.conditioning == Conditioning.UNRELIABLE:
        # A second solve would prove nothing, and without presolve HiGHS can crash on such numbers.
        if not is_stored:
            return first
        if is_limit_reached:
            return SolveResult(first.termination_status, first.solution)  # without its bound
        return SolveResult.create_unverified(first.solution)
    if is_limit_reached or not (first.is_unverified or is_stored or is_infeasible):
        return first

    loaded.solver.set_strict(True)
    loaded.solver.clear_solutions()
    second = solve_with_rescaling(
        loaded,
        domain,
        deadline,
        first_solution_deadline=None if first.solution else first_solution_deadline,
    )
    loaded.solver.set_strict(False)
    return _combine_results(loaded, first, second, is_stored)


def _combine_results(
    loaded: LoadedModel, first: SolveResult, second: SolveResult, is_stored: bool
) -> SolveResult:
    """Return the better solution of two solves, with what the second, strict solve proves."""
    best = select_best_solution(first.solution, second.solution)
    if second.is_unverified:
        return SolveResult.create_unverified(best)
    if best is None:
        is_unsafe = (
            is_stored
            and second.termination_status == "infeasible"
            and can_appear_infeasible(loaded.model)
        )
        return SolveResult.create_unverified(None) if is_unsafe else second

    bound = min(second.bound, best.objective)
    if second.termination_status in _LIMIT_STATUSES:
        return SolveResult("limit_reached", best, bound)
    tolerance = RESOLVE_TOLERANCE * loaded.objective.compute_magnitude(best.columns)
    if second.solution is None or second.solution.objective > best.objective + tolerance:
        # The second solve contradicts the first one's solution.
        return SolveResult.create_unverified(best)
    return SolveResult("optimal", best, bound)


def solve_with_rescaling(
    loaded: LoadedModel,
    domain: Domain,
    deadline: Deadline,
    start: Solution | None = None,
    first_solution_deadline: Deadline | None = None,
) -> SolveResult:
    """Solve repeatedly, until the objective's scale and cost cap are accurate for the solution."""
    objective = loaded.objective
    best = None
    for _ in range(_MAX_RESCALINGS):
        result = loaded.solve(domain, deadline, start, first_solution_deadline)
        solution = result.solution
        if solution is None:
            if best is None:
                return result
            if result.termination_status == "no_solution" and not result.is_unverified:
                return SolveResult("limit_reached", best)
            return SolveResult.create_unverified(best)

        best = select_best_solution(solution, best) or solution
        has_resolution = objective.has_resolution_for(best.columns)
        if has_resolution and objective.is_accurate_for(solution.columns):
            return SolveResult(result.termination_status, best, result.bound, result.is_unverified)
        if result.termination_status == "limit_reached" and not result.is_unverified:
            if has_resolution:
                return SolveResult("limit_reached", best, result.bound)
            return SolveResult("limit_reached", best)  # at this scale, the bound cannot be trusted

        objective.fit(best.columns, solution.columns)
        loaded.solver.set_costs(objective.get_solver_costs())
        first_solution_deadline = None
    return SolveResult.create_unverified(best)
