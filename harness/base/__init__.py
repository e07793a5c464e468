"""Low-level modules that import no other package of the harness."""
