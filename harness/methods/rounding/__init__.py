"""Heuristics that round the LP relaxation."""
