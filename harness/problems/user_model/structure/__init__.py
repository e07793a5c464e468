"""Detection of lot-sizing structure in a user's model, and the reformulations that it allows.

Each reformulation is valid by the coefficients and bounds alone, regardless of names and labels.
"""
