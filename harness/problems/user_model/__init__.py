"""A MIP that the user supplies, whose integer variables are grouped into stages."""
