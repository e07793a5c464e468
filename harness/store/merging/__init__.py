"""Merging other results directories into one."""
