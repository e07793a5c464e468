"""The MIP solvers. Each is one file, and one line in `registry.py`."""
