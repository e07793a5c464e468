"""Readers of user models, from MPS and LP files and from modelling libraries."""
