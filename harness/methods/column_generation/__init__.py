"""Dantzig-Wolfe decomposition of the CLSP by item, as in the paper's section 2.2.

With the capacity constraints dualised, each item's pricing problem is a Wagner-Whitin problem.
Minimum lot sizes are relaxed there, which only weakens the bound. The search for a plan enforces
them.
"""

from harness.base import limits
from harness.problems.lot_sizing.feature import ALL_PROPERTIES
from harness.problems.lot_sizing.support import NETTED_KEYS, Support
from harness.problems.problem import Traits

_SUPPORT = Support(
    relies_on=ALL_PROPERTIES,
    handles=NETTED_KEYS | {"capacity", "overtime_cost", "resources", "min_lot"},
    accepts_extra_rows=False,
)


def get_pricing_unsupported_reason(traits: Traits) -> str | None:
    """Return why column generation does not support such an instance, or None if it does."""
    if traits.periods > limits.MAX_LAGRANGIAN_PERIODS:
        return f"more than {limits.MAX_LAGRANGIAN_PERIODS:,} periods"
    return _SUPPORT.find_unsupported(traits.features)


def can_price(traits: Traits) -> bool:
    """Return whether price-and-fix and the column generation bound apply to such an instance."""
    return get_pricing_unsupported_reason(traits) is None
