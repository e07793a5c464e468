"""`make bench`: speed and memory measurements, as a Markdown table.

Arguments select benchmark functions by name.
"""

import os
import platform
import sys

from benchmarks import (
    engine,
    features,
    large_store,
    launcher_costs,
    merging,
    multi_item,
    programs,
    reading,
    reports,
    scale,
    start_up,
    store_growth,
    sweeps,
)
from harness.base import machine

PARTS = (
    engine.time_figure_6,
    engine.time_exact_solve,
    engine.time_figure_8,
    engine.time_long_horizons,
    multi_item.time_multi_item,
    reading.time_large_table,
    reading.time_files_at_limits,
    sweeps.time_million_runs,
    merging.time_merge,
    reports.time_paper_report,
    sweeps.time_first_rows,
    sweeps.time_mip_sweeps,
    start_up.time_help_page,
    start_up.time_small_jobs,
    start_up.time_first_use,
    features.time_features,
    launcher_costs.time_launcher_overhead,
    programs.time_program_overhead,
    scale.time_even_runs,
    scale.time_heavy_tail,
    store_growth.time_many_grids,
    store_growth.time_many_files,
    store_growth.measure_many_vars,
    large_store.time_ten_million_rows,
)

versions = ", ".join(f"{n} {v}" for n, v in machine.get_versions().items() if n != "gurobipy")
print(f"{machine.get_cpu_model()}, {os.cpu_count()} cores, {platform.system()}; {versions}\n")
print("| what | measured | ratio | target | met |\n|---|---|---|---|---|")
for part in PARTS:
    if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
        for *cells, met in part():
            print(
                f"| {' | '.join(cells)} | {'' if met is None else 'yes' if met else 'NO'} |",
                flush=True,
            )
