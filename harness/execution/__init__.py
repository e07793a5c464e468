"""Running grids on a Dask cluster.

    sweep -> batching -> executor -> Dask task -> watchdog -> runner process -> rows -> recorder

The launcher is the process that calls `run_sweep`, and it alone writes results. Each batch of runs
is a Dask task, which solves in a child process of its worker, so that a run can be killed.
"""
