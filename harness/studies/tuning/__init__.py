"""Parameter tuning: selection of a grid's best setting with a fraction of its runs."""
