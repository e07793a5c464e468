"""Conversion of plans to and from their stored form and users' lists of lots."""
