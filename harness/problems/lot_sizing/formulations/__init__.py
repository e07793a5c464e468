"""The MIP formulations of a lot-sizing instance."""
