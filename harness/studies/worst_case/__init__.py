"""Worst-case search: simulated annealing over instances, to maximise a setting's cost ratio."""
