"""Instances as files that read back the same."""
