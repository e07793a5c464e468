"""Sources of runs: grids, parameter tuning and worst-case searches."""
