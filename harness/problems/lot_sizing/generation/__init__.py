"""Random instance generators."""
