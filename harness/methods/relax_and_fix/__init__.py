"""Relax-and-Fix: the main loop, the selection of its sets, and the fixing rules."""
