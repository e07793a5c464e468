"""Every numerical tolerance, with the reason for its value.

Changing one can change results, and then needs a new `version` of each method that it affects.
"""

# --- Feasibility

# The solvers' default for violating a row or a bound. The plan check allows as much, relative to
# the smallest quantity involved, so that it accepts what a solver accepts.
FEASIBILITY_TOLERANCE = 1e-6

# Relative, for a load or a stock above its limit. It is tighter, since such a sum is much larger
# than each of its terms.
LIMIT_TOLERANCE = 0.1 * FEASIBILITY_TOLERANCE

# The primal tolerance of HiGHS's simplex. A smaller value in the master LP of column generation is
# 0.
LP_TOLERANCE = 1e-7

# Relative to the load. Price-and-fix stays below LIMIT_TOLERANCE, so that the check accepts each
# plan that it calls feasible.
OVERLOAD_TOLERANCE = 1e-8

# The solvers' strictest tolerance. A value, a side or a coefficient below it is 0 to them.
ZERO_TOLERANCE = 1e-9

# The same, relative to the size of a sum of a solver's values. It matters where a cost of 1e15
# would magnify the noise.
RELATIVE_NOISE = 1e-9

# --- Integrality

# For a user's solution or bound. It is the default of Gurobi and CPLEX, which may have produced the
# value.
INPUT_INTEGRALITY_TOLERANCE = 1e-5

# The default of HiGHS, for an LP value or an implied bound that is about to be rounded.
INTEGRALITY_TOLERANCE = 1e-6

# For a relaxed variable that is accepted as an integer without another solve. Under a big-M, a
# looser one would allow production without a setup.
STRICT_INTEGRALITY_TOLERANCE = 1e-9

# A solver's quantity is replaced by an integer if it is within the sum of these two: the first in
# the item's working unit, and the second relative, for the last digits of a large number.
QUANTITY_SNAP_ABSOLUTE = 1e-8
QUANTITY_SNAP_RELATIVE = 1e-11

# The same for price-and-fix, relative to a lot that is a sum of fractions of demands.
CORE_LOT_SNAP = 1e-10

# --- Objective values. Unless stated otherwise these are relative, so scaling the costs changes no
# plan

# Solvers prove no smaller gap. A cost within it of a bound is optimal, and a cost that beats a
# bound by more is an error.
OPTIMALITY_TOLERANCE = 1e-6

# Between two solutions that should be equal, such as one before and after rounding, or those of two
# solvers. It is tighter than OPTIMALITY_TOLERANCE, so that an accepted solution still meets its
# bound.
RESOLVE_TOLERANCE = 1e-7

# A smaller difference between two costs is solver noise, so neither improves on the other.
COST_TOLERANCE = 1e-9

# Absolute, in the solver's scaled objective. As in HiGHS, a node is pruned if its bound is this
# close to the incumbent.
PRUNING_TOLERANCE = 1e-6

# Two optimal solutions of one subproblem are tied. It is just above the rounding error of a long
# sum, so that a tie rule overrides no true difference.
TIE_TOLERANCE = 1e-11

# Absolute, for a claimed cost whose terms are all 0, so that a relative tolerance would be 0 too.
ABSOLUTE_COST_TOLERANCE = 1e-12

# In the master LP's cost unit. It is above the simplex's dual tolerance of 1e-7, so that a column
# is not generated twice.
REDUCED_COST_TOLERANCE = 1e-6

# --- The minimum violation for which a cut is added

# In working units. These cuts complete the convex hull, so all that a solver would enforce are
# added.
LS_CUT_VIOLATION = 1e-6

# In working units. These cuts only tighten a bound, and weaker ones are not worth another LP solve.
ECHELON_CUT_VIOLATION = 1e-4

# The same in a user's model, relative to the demand that the cut spans.
PATH_CUT_VIOLATION = 1e-3

# --- Floating-point error, relative to the size of the terms. A double has about 16 digits

# Of a sum of a few terms, such as one period's setup times.
SHORT_SUM_ERROR = 1e-15

# Of one row's activity, or of one inner product.
ROW_SUM_ERROR = 1e-14

# Of a running sum over the horizon, such as a stock, or of another long chain of operations.
LONG_SUM_ERROR = 1e-13

# For comparing two such sums: a stock of 0.3 covers demands of 0.1 and 0.2.
COMPARISON_ERROR = 1e-12
