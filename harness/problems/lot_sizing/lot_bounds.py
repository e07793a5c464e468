"""The features' contributions to the bounds on lot sizes, from which the big-M is derived."""

from dataclasses import dataclass

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.problems.lot_sizing.data.bill import Bill

# A stock or a limit is treated as non-binding if it is this many times what could be needed. A
# smaller one causes no numerical problems, and is modelled as given.
NON_BINDING_FACTOR = 1e3
# Two on a machine, and each may share a period with another campaign.
_OPEN_CAMPAIGNS_PER_MACHINE = 4


@dataclass
class LotBounds:
    """The reasons why a lot can exceed the remaining demand. Each `bound_lots` adds to them.

    A feature states its effect on each item separately. The effect on parents and components is
    derived afterwards. An overestimate only weakens the LP relaxation, but an underestimate cuts
    off optimal plans.

    Attributes:
        surplus: Items x periods. The lots that arrive from that period on may have to exceed all
            that is still needed by this much, as for a minimum lot or a safety stock.
        other_supply: Per item, all that enters the stock without being made, beside the initial
            stock. It may be optimal to produce parents only to consume it.
        allows_backlog: Whether a lot can serve the demand of earlier periods.
        lead_time: Per item, the periods from making a lot until it is in stock.
        bill: The bill of materials.
        stock_limit: Per item, the lowest limit on its stock in any period.
        shared_stock_limit: The same for the stock of all items together.
    """

    surplus: FloatArray
    other_supply: FloatArray
    lead_time: IntArray
    stock_limit: FloatArray
    shared_stock_limit: float = np.inf
    allows_backlog: bool = False
    bill: Bill | None = None

    @classmethod
    def create_basic(cls, items: int, periods: int) -> LotBounds:
        """Return the basic model's bounds, where no lot exceeds the remaining demand."""
        return cls(
            surplus=np.zeros((items, periods)),
            other_supply=np.zeros(items),
            lead_time=np.zeros(items, dtype=np.int64),
            stock_limit=np.full(items, np.inf),
        )

    def round_lots_up_by(self, amount: FloatArray, machines: int, has_setup_state: bool) -> None:
        """Allow for a rule that can make each lot larger by up to `amount`, which is per item.

        The excess of one lot serves later demand, so only the last lot leaves a surplus. Where
        setups carry over, the open campaigns may each leave one. A component's excess may also go
        into its parents at once, and then every lot can have a new excess.
        """
        last_lots = _OPEN_CAMPAIGNS_PER_MACHINE * machines if has_setup_state else 1
        periods = self.surplus.shape[1]
        self.surplus += last_lots * amount[:, None]
        self.other_supply += machines * periods * amount

    def compute_arrival_periods(self) -> IntArray:
        """Return each lot's arrival period, as items x periods, or T beyond the horizon."""
        periods = self.surplus.shape[1]
        arrival: IntArray = np.arange(periods) + self.lead_time[:, None]
        return arrival.clip(max=periods)
