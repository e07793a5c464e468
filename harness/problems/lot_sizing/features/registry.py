"""The list of all features."""

from harness.problems.lot_sizing.feature import Feature
from harness.problems.lot_sizing.features.backlog import Backlog
from harness.problems.lot_sizing.features.bill_of_materials import BillOfMaterials
from harness.problems.lot_sizing.features.capacity import Capacity
from harness.problems.lot_sizing.features.carry_over import CarryOver
from harness.problems.lot_sizing.features.changeovers import Changeovers
from harness.problems.lot_sizing.features.families import Families
from harness.problems.lot_sizing.features.lead_time import LeadTime
from harness.problems.lot_sizing.features.lost_sales import LostSales
from harness.problems.lot_sizing.features.lot_multiple import LotMultiple
from harness.problems.lot_sizing.features.machines import Machines
from harness.problems.lot_sizing.features.min_lot import MinLot
from harness.problems.lot_sizing.features.overtime import Overtime
from harness.problems.lot_sizing.features.receipts import Receipts
from harness.problems.lot_sizing.features.resources import Resources
from harness.problems.lot_sizing.features.safety_stock import SafetyStock
from harness.problems.lot_sizing.features.small_buckets import SmallBuckets
from harness.problems.lot_sizing.features.stock_limits import StockLimits

# Append a new feature. This order is part of an instance's id, and is the order of a model's rows.
FEATURES: list[type[Feature]] = [
    Capacity,
    Backlog,
    LostSales,
    Overtime,
    BillOfMaterials,
    LeadTime,
    Machines,
    Resources,
    CarryOver,
    Changeovers,
    SmallBuckets,
    Families,
    StockLimits,
    SafetyStock,
    Receipts,
    MinLot,
    LotMultiple,
]

# Each feature, under every key that activates it and under the names of its special cases.
FEATURE_BY_KEY = {key: feature for feature in FEATURES for key in feature.get_activating_keys()}
