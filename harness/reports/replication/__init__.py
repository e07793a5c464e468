"""The parts of a replication package: input files, rows, software and instructions."""
