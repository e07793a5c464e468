"""The optional parts of the lot-sizing model. Each is one file, listed in `registry.py`."""
