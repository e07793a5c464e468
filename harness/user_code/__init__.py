"""Users' functions: how they are loaded and sent to workers, their ids, and their dependencies."""
