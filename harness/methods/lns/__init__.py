"""Large neighbourhood search, which solves sub-MIPs around an incumbent."""
