"""Simulated annealing for machine assignment, sequencing, sourcing and multi-level setups.

MIPs solve these slowly. Capacity violations are penalised, so the result is a candidate, which the
plan check or an LP must still accept.
"""
