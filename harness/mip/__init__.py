"""Solver-independent MIP models and subproblems, which are modified in place between solves."""
