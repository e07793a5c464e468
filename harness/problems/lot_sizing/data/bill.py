"""A bill of materials as arrays, and the explosion of demand through it."""

from typing import NamedTuple

from harness.base.arrays import FloatArray, IntArray


class Bill(NamedTuple):
    """A bill of materials, as links: a unit of `parent` consumes `quantity` units of `component`.

    The links are ordered by their parents' levels, so a pass over them goes from the end items
    down, and meets all links into an item before any link out of it.

    Attributes:
        parent: Each link's parent.
        component: Each link's component.
        quantity: Each link's quantity.
        level: For each item: 0 for an end item, and otherwise 1 more than its deepest parent's.
    """

    parent: IntArray
    component: IntArray
    quantity: FloatArray
    level: IntArray

    def list_links(self) -> list[tuple[int, int, float]]:
        """Return each link as (parent, component, quantity), from the end items down."""
        return list(
            zip(self.parent.tolist(), self.component.tolist(), self.quantity.tolist(), strict=True)
        )

    def explode_demand(self, demand: FloatArray) -> FloatArray:
        """Return each item's independent plus dependent demand, as items x periods.

        total[i, t] = demand[i, t] + sum over i's parents j of quantity[j, i] total[j, t]
        """
        total = demand.copy()
        for parent, component, quantity in self.list_links():
            total[component] += quantity * total[parent]
        return total
