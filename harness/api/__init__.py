"""The public functions, which connect the other packages."""
