"""Declarations of the features that a formulation, bound or method supports."""

from collections.abc import Iterable
from dataclasses import dataclass

from harness.problems.lot_sizing.feature import Property
from harness.problems.lot_sizing.features.registry import FEATURE_BY_KEY

# Code that works on `compute_net_demand` and `compute_leftover_cost` supports these features
# implicitly.
NETTED_KEYS = frozenset({"safety_stock", "receipts"})
LOT_RULE_KEYS = frozenset({"min_lot", "lot_multiple"})


@dataclass(frozen=True)
class Support:
    """The features that a piece of code supports, named by the keys that activate them.

    Attributes:
        relies_on: A feature that breaks one of these properties is refused, unless it is handled.
        handles: The features that this code handles explicitly.
        accepts_extra_rows: Whether other features may add their rows. If not, all others are
            refused.
    """

    relies_on: frozenset[Property]
    handles: frozenset[str]
    accepts_extra_rows: bool

    def find_unsupported(self, features: Iterable[str]) -> str | None:
        """Return the first of `features` that is not supported, or None."""
        return next((name for name in features if not self._supports(name)), None)

    def _supports(self, name: str) -> bool:
        if name in self.handles:
            return True
        feature = FEATURE_BY_KEY.get(name)
        if feature is None or not self.accepts_extra_rows:
            return False
        return feature.breaks.isdisjoint(self.relies_on)
