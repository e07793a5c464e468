"""The command line: a thin layer over the API. Each command imports only what it needs."""
