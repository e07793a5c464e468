"""The `auto` method: a portfolio of heuristics and bounds, run under a time limit."""
