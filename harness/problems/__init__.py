"""The problem types. Each is a package that implements `Problem`."""
