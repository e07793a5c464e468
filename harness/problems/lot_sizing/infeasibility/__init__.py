"""Diagnosis of infeasible instances: the cause, and minimal changes that restore feasibility."""
