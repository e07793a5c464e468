"""One run: its identity, its evaluation, its gaps, and the row that records it."""
