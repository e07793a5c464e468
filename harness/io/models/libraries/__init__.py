"""Readers of in-memory models. A library is imported only when one of its models is read."""
