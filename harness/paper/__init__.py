"""Absi and van den Heuvel (2019): its figures and its claims."""
