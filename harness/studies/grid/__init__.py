"""Parsing of a grid file, and its expansion into runs."""
