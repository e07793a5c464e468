"""The files of a results directory: their paths, their schema, and reading and writing them."""
