"""The dynamic programming engine for one item, which needs no solver.

A relaxed period is one with no setup cost and f/M added to its unit cost, so every subproblem of
Relax-and-Fix is itself a lot-sizing problem, and dynamic programming solves it.

The kernels use the paper's letters, each for a series with an entry for each period:

    d  the demand          h  the cost of holding a unit at the end of the period
    f  the setup cost      c  the unit production cost
    r  the unit cost of a relaxed period, c + f/M
"""
