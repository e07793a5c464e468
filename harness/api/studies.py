"""`worst_case` and `tune`: studies that choose their own runs."""

from pathlib import Path

from harness.api.sweeps import Launcher
from harness.base.errors import InputError
from harness.base.logs import silence_progress
from harness.execution.clusters.cluster_file import ClusterChoice
from harness.execution.clusters.units import parse_duration
from harness.store.launches.study_results import Tuning, WorstCase
from harness.studies.grid.expansion import Grid
from harness.studies.grid.grid_file import GridLike
from harness.studies.grid.overrides import Overrides
lazy from harness.studies.tuning.tuner import Budget, Tuner
lazy from harness.studies.worst_case.search import Search


def worst_case(
    grid: GridLike,
    *,
    results: str | Path = "results",
    overrides: Overrides = (),
    cluster: ClusterChoice = None,
    cluster_file: str | Path | None = None,
    workers: int | None = None,
    quiet: bool = False,
    mix_hardware: bool = False,
) -> list[WorstCase]:
    """Search for the instance on which a setting does worst, then simplify it and confirm it.

    Stored runs are not recomputed, so a second call resumes the search.

    Args:
        grid: A grid with a `search` section: a file, a shipped search's name, or a mapping.
        results: The results directory.
        overrides: Values that replace the grid's own, such as {"search.seed": 1}.
        cluster: A cluster's name in the cluster file, the address of a Dask scheduler, or a
            `distributed.Client` or Dask cluster object, which is left open.
        cluster_file: The cluster file, if it is not ./cluster.yaml.
        workers: The number of workers.
        quiet: Whether to hide progress and all messages but warnings.
        mix_hardware: Whether time-limited runs may join stored ones from other hardware.

    Returns:
        The worst case that was found for each of the grid's settings.

    Example:
        >>> vary = {"setup_cost": {"from": 1, "to": 12}}
        >>> search = {"vary": vary, "against": {"window_length": 2}}
        >>> grid = {"instance": {"periods": 24, "demand": 1}, "method": {"window_length": 3}}
        >>> (found,) = harness.worst_case({**grid, "search": search}, quiet=True)
        >>> found.cost > found.reference_cost
        True
    """
    with silence_progress(quiet):
        launcher = Launcher(results, cluster, cluster_file, workers, mix_hardware)
        (checked,) = launcher.check_grids([Grid(grid, overrides, searching=True, results=results)])
        search = Search(checked, launcher.directory)
        launcher.run([search])
    return search.cases


def tune(
    grid: GridLike,
    budget: int | str,
    *,
    seed: int = 0,
    results: str | Path = "results",
    overrides: Overrides = (),
    cluster: ClusterChoice = None,
    cluster_file: str | Path | None = None,
    workers: int | None = None,
    quiet: bool = False,
    mix_hardware: bool = False,
) -> Tuning:
    """Race a grid's settings over its instances, and test the winner on instances held out.

    Args:
        grid: A grid file, the name of a shipped grid, or a mapping like a file's.
        budget: A number of runs, or the time that all runs may take together, such as "10m". A
            run that is stored already counts too, but is not computed again.
        seed: The random seed for the order of the instances and the holdout set.
        results: The results directory.
        overrides: Values that replace the grid's own, as a mapping or a list of "KEY=VALUE".
        cluster: A cluster's name in the cluster file, the address of a Dask scheduler, or a
            `distributed.Client` or Dask cluster object, which is left open.
        cluster_file: The cluster file, if it is not ./cluster.yaml.
        workers: The number of workers.
        quiet: Whether to hide progress and all messages but warnings.
        mix_hardware: Whether time-limited runs may join stored ones from other hardware.

    Returns:
        The best setting, with its statistics and those of the default and the runners-up.

    Example:
        >>> instance = {"periods": 12, "demand": 1, "setup_cost": {"from": 3, "to": 22}}
        >>> grid = {"instance": instance, "method": {"window_length": [2, 3, 4, 12]}}
        >>> harness.tune(grid, budget=80, quiet=True).best
        {'name': 'relax-and-fix', 'window_length': 12}
    """
    try:
        is_run_count = str(budget).lstrip("-").isdigit()
        amount = int(budget) if is_run_count else parse_duration(budget)
        parsed_budget = Budget(amount, not is_run_count)
    except ValueError:
        hint = "Give a number of runs, or a time such as 90s, 10m or 2h."
        raise InputError(f"the budget is {budget!r}. {hint}") from None
    if seed < 0:
        raise InputError(f"the seed is {seed}. Give 0 or more.")

    with silence_progress(quiet):
        launcher = Launcher(results, cluster, cluster_file, workers, mix_hardware)
        (checked,) = launcher.check_grids([Grid(grid, overrides, results=results)], "-tuning")
        tuner = Tuner(checked, parsed_budget, seed, launcher.directory)
        launcher.run([tuner])
    assert tuner.tuning is not None
    return tuner.tuning
