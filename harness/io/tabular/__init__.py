"""Instances from tables: CSV files, workbooks, and JSON, AMPL and OPL data.

    loading       file -> sheets of cells
    layouts       sheets -> a reading, from the documented layouts and the table of aliases
    resolution    sheets and reading -> tables and parameters, or one error for all that is unknown
    extraction    tables and parameters -> groups of cells, each with a key, units and labels
    assembly      groups of cells -> the arguments of `Instance`

A user's reading replaces the second step. The tracker enforces the invariant of all steps: every
number is used or explicitly ignored, or the read fails.
"""
