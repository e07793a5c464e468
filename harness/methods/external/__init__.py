"""Methods that users supply: Python functions and programs."""
