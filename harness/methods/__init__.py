"""Relax-and-Fix and the other solution methods. `factory.py` registers them."""
