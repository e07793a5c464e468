"""A Lagrangian bound for lot-sizing instances, which dualises all but each item's flow rows.

`column_generation/` solves the Lagrangian dual of the basic CLSP exactly, and yields plans too.
Here features need no code of their own, since their rows are read from the aggregated formulation.
"""

from harness.base import limits
from harness.problems.lot_sizing.feature import Property
from harness.problems.lot_sizing.features.lost_sales import STOCK_AND_VARYING_LOSS
from harness.problems.lot_sizing.features.receipts import RECEIPTS_AND_SHORTAGE
from harness.problems.lot_sizing.support import Support
from harness.problems.problem import Traits

# A feature that changes the stock balance must be handled in `requirements.py`.
_SUPPORT = Support(
    relies_on=frozenset(
        {Property.NO_OTHER_INFLOW, Property.NO_OTHER_OUTFLOW, Property.FIXED_CAPACITY}
    ),
    handles=frozenset(
        {"overtime_cost", "bill_of_materials", "lead_time", "backlog_cost", "final_backlog"}
        | {"lost_sales_cost", STOCK_AND_VARYING_LOSS, "receipts", RECEIPTS_AND_SHORTAGE}
    ),
    accepts_extra_rows=True,
)


def has_lagrangian_bound(traits: Traits) -> bool:
    """Return whether the bound is valid for such an instance, and within the limit on periods."""
    return traits.periods <= limits.MAX_LAGRANGIAN_PERIODS and not _SUPPORT.find_unsupported(
        traits.features
    )
