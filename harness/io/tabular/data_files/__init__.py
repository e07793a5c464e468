"""JSON, AMPL and OPL data files, each of whose entries becomes a table."""
