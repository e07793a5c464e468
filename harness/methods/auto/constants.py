"""The tuning parameters of the steps of `auto`.

They were tuned on generated instances, and on some of the public files in docs/performance.md.
"""

from harness.methods.lns.search import SubmodelTimeLimit

# Items x periods, beyond which one strong LP relaxation would take most of the time limit.
MAX_CELLS_FOR_CUTS = 5_000
# With this many items and no bill of materials, a Lagrangian dive beats annealing.
MIN_ITEMS_FOR_DIVE = 50
# In a model this small, a later step proves a better bound sooner than a converged dual ascent.
MAX_COLUMNS_FOR_COARSE_ASCENT = 2_000

# Each is a fraction of the time that remains when its step begins. The last step gets the rest, and
# usually gains the most from more time.
SURROGATE_FRACTION = 0.1
QUICK_SURROGATE_FRACTION = 0.03  # instead, where later steps will do much better
SURROGATE_FIRST_SOLUTION_FRACTION = 0.35  # while it has no plan, and rounding would give none
MACHINE_ASSIGNMENT_FRACTION = 0.15
SEQUENCING_FRACTION = 0.35
LAGRANGIAN_FRACTION = 0.2
SECONDARY_LAGRANGIAN_FRACTION = 0.07  # where the LP relaxation will give a bound too
CHANGEOVER_LAGRANGIAN_FRACTION = 0.6  # the multipliers converge slowly, and LNS gains little
SETUP_ANNEALING_FRACTION = 0.7
PRICING_TRIAL_FRACTION = 0.1  # for the LNS of price-and-fix, before its plan is judged
RESTART_ANNEALING_FRACTION = 0.4
LAGRANGIAN_DIVE_FRACTION = 0.4
COMPLETION_FRACTION = 0.2  # for the lot sizes, given the setups of that dive
ANNEALING_FRACTIONS = (0.015, 0.04, 0.25, 0.35)  # a quick first plan, then longer runs
FIRST_RELAXATION_FRACTION = 0.5  # also for its rounding, while a user model has only a fallback
LOT_REPAIR_FRACTION = 0.4
RELAXATION_FRACTION = 0.25
ROUNDING_FRACTION = 0.3
SETUP_MOVES_FRACTION = 0.5
RELAX_AND_FIX_FRACTION = 0.5
RELAX_AND_FIX_FIRST_SOLUTION_FRACTION = 0.6  # instead, while there is no incumbent
BRANCH_AND_BOUND_FRACTION = 0.2  # after that, it stops at its first solution
# The time limits of the sub-MIPs in the last step. Early gains are cheap, and later ones need
# larger sub-MIPs. Those of a strong formulation are slow, and a user model's first plan is poor.
SUBMODEL_TIME_LIMIT = SubmodelTimeLimit(min_seconds=0.5, elapsed_fraction=0.02)
STRONG_SUBMODEL_TIME_LIMIT = SubmodelTimeLimit(min_seconds=0.5, elapsed_fraction=0.12)
USER_SUBMODEL_TIME_LIMIT = SubmodelTimeLimit(min_seconds=0.2, elapsed_fraction=0.02)


MAX_LP_FRACTION_FOR_CUTS = 0.02  # a user model gets cuts only if its LP solves within this

# The gaps to the best proven bound above which a step runs.
MIN_GAP_FOR_LAGRANGIAN_DIVE = 0.001
MIN_GAP_FOR_SETUP_ANNEALING = 0.005
MIN_GAP_FOR_RESTART = 0.05  # of price-and-fix, from an annealed plan

# The gaps to the LP bound above which a slower construction heuristic is worth its time.
MIN_GAP_FOR_SETUP_MOVES = 0.1
MIN_GAP_FOR_RELAX_AND_FIX = 0.5

# Few windows keep Relax-and-Fix quick, and an overlap keeps it out of most dead ends.
WINDOW_COUNT = 8
WINDOW_OVERLAP = 1
