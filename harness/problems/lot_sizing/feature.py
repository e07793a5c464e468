"""The interface of a model feature. docs/development.md has an example."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Any, ClassVar

from harness.problems.lot_sizing.data.fields import Field
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.lot_bounds import LotBounds
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class Property(Enum):
    """A property of the basic model that a feature may break.

    A formulation, cut, bound or method lists the properties that it relies on, so that neither
    side has to know the other.

    The first three are properties of some optimal plan, and the others of the model itself.
    """

    # An item is produced only when the item's stock is empty.
    ZERO_INVENTORY_ORDERING = auto()
    # Nothing is made beyond demand, so no stock is left at the end but unused initial stock.
    NO_SURPLUS = auto()
    # Each item can be planned without the others.
    SEPARABLE_ITEMS = auto()

    # Only the item's own lots enter its stock, and in the period in which they are made.
    NO_OTHER_INFLOW = auto()
    # Only demand leaves the stock, and all of a lot enters it.
    NO_OTHER_OUTFLOW = auto()
    # A stock may be at any level from 0, and costs its holding cost and nothing else.
    UNCONSTRAINED_STOCK = auto()
    # A setup has a cost and a time, but neither forces nor forbids anything else.
    INDEPENDENT_SETUPS = auto()
    # No resource has more time than its capacity.
    FIXED_CAPACITY = auto()


# Together they imply that stock consists only of lots that are waiting for their demand.
BASIC_FLOW_PROPERTIES = frozenset(
    {
        Property.NO_SURPLUS,
        Property.NO_OTHER_INFLOW,
        Property.NO_OTHER_OUTFLOW,
        Property.UNCONSTRAINED_STOCK,
    }
)
ALL_PROPERTIES = frozenset(Property)


class Feature:
    """An optional part of the lot-sizing model, such as backlog or a bill of materials.

    A feature is active in an instance that sets one of its fields whose default is None. Its model
    rows and its part of the plan check share no arithmetic, so each exposes an error in the other.

    Attributes:
        fields: The keyword arguments that it adds to `Instance`.
        breaks: The properties of the basic model that need not hold with it.
        example: Its keys for an instance of 2 items and 3 periods, with demands of up to 4. The
            tests run it on every formulation and method, alone and with each other feature.
        special_case_names: Every name that `find_special_cases` can return.
        covered_by_others: Whether the features that it implies supply all its rows and checks.
    """

    fields: ClassVar[Sequence[Field]]
    breaks: ClassVar[frozenset[Property]]
    example: ClassVar[Mapping[str, Any]]
    special_case_names: ClassVar[tuple[str, ...]] = ()
    covered_by_others: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        """Raise TypeError if a subclass omits a member whose default would give wrong results."""
        defined = vars(cls).keys()
        missing = {"fields", "breaks", "example", "bound_lots"} - defined
        if not cls.covered_by_others:
            missing |= {"add_to_model"} - defined
            if not defined & {"record_flows", "check_plan"}:
                missing.add("record_flows or check_plan")
        if missing:
            raise TypeError(f"the feature {cls.__name__} lacks {', '.join(sorted(missing))}")

    @classmethod
    def get_activating_keys(cls) -> list[str]:
        """Return the keys of the fields that default to None, and the special cases' names."""
        keys = [field.key for field in cls.fields if field.default is None]
        return [*keys, *cls.special_case_names]

    @staticmethod
    def validate(instance: InstanceData) -> None:
        """Raise InputError if the feature's fields are inconsistent with the instance."""

    @staticmethod
    def get_implied_keys(instance: InstanceData) -> tuple[str, ...]:
        """Return the keys of other features that this feature's values activate."""
        return ()

    @staticmethod
    def find_special_cases(instance: InstanceData) -> tuple[str, ...]:
        """Return the names of the instance's combinations of data that need separate support.

        A `Support` handles a special case only if it lists that name.
        """
        return ()

    @staticmethod
    def bound_lots(bounds: LotBounds, instance: InstanceData) -> None:
        """Add to `bounds` whatever can make an optimal lot larger than in the basic model."""

    @staticmethod
    def add_to_model(model: PartialFormulation) -> None:
        """Add the feature's columns and rows, and its terms of the stock balance and the load."""

    @staticmethod
    def count_columns_and_rows(instance: InstanceData) -> tuple[int, int]:
        """Return upper bounds on the numbers of columns and rows that `add_to_model` adds."""
        return 0, 0

    @staticmethod
    def record_flows(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> None:
        """Add the feature's flows and times to `evaluation`, before the stock is computed."""

    @staticmethod
    def check_plan(evaluation: PlanEvaluation, instance: InstanceData, plan: Plan) -> float:
        """Add the plan's violations to `evaluation`, and return the feature's part of the cost.

        It is called after the stock is computed, so `plan.stock` is set.
        """
        return 0.0


def keep_lot_bounds(bounds: LotBounds, instance: InstanceData) -> None:
    """Implement `bound_lots` for a feature under which no optimal plan needs a larger lot."""
