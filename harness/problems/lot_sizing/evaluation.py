"""The intermediate results of a plan check, which the features share."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.base.errors import CheckError
from harness.mip.tolerances import SHORT_SUM_ERROR
from harness.problems.audit import Violation
from harness.problems.lot_sizing.data.instance_data import InstanceData
from harness.problems.lot_sizing.data.plan import Plan

_DIGITS = 9  # significant digits of a violation's amount


class PlanEvaluation:
    """The flows, costs and times of one plan, as computed by the check and the features.

    The check computes each item's stock from its inflow and outflow, which features may change.

    Attributes:
        plan: The plan under check.
        inflow: Items x periods: what enters the stock.
        outflow: Items x periods: what leaves the stock.
        typical_outflow: Items x periods: the quantities that set the tolerance on the stock.
        setup_cost: Items x periods. It is 0 if a feature accounts for the setup costs.
        unit_cost: The same for the units made.
        backlog_periods: Per item, the number of initial periods in which its stock may be negative.
        carried_in: Machines x items x periods: whether the machine is ready for the item without a
            setup. None if no setups are kept.
        dependent_demand: Items x periods: the part of the outflow that goes into other items. None
            without a bill of materials.
        violations: The violations found so far, or None to raise CheckError at the first.
    """

    def __init__(
        self, instance: InstanceData, plan: Plan, violations: list[Violation] | None
    ) -> None:
        self.violations = violations
        self._instance = instance
        self.plan = plan
        self.inflow = plan.production
        self.outflow = instance.demand
        self.typical_outflow = instance.demand
        self.setup_cost = instance.setup_cost
        self.unit_cost = instance.unit_cost
        self.backlog_periods = np.zeros(instance.items, dtype=np.int64)
        self.carried_in: BoolArray | None = None
        self.dependent_demand: FloatArray | None = None

    def add_violation(
        self,
        rule: str,
        message: str,
        *,
        item: int | None = None,
        resource: int | None = None,
        period: int | None = None,
        amount: float | None = None,
    ) -> None:
        """Record a violation, or raise CheckError if `violations` is None.

        The text is `message` followed by the location, as in "demand is not met for desk in Jan".
        """
        instance = self._instance
        violation = Violation(rule, message)
        if item is not None:
            name = instance.item_names[item] if instance.item_names else str(item + 1)
            violation = violation._replace(item=name)
            message += f" for {instance.format_item(item)}"
        if resource is not None and instance.plant.names != ["capacity"]:
            violation = violation._replace(resource=instance.plant.names[resource])
            message += f" on {violation.resource}"
        if period is not None:
            name = instance.period_names[period] if instance.period_names else str(period + 1)
            violation = violation._replace(period=name)
            message += f" in {instance.format_period(period)}"
        if amount is not None:
            amount = float(f"{amount:.{_DIGITS}g}")
            message += f", by {amount:.{_DIGITS}g}"

        if self.violations is None:
            raise CheckError(message)
        self.violations.append(violation._replace(message=message, amount=amount))

    @cached_property
    def production(self) -> FloatArray:
        """Machines x items x periods: the quantity made."""
        return cast(
            FloatArray, self._to_machine_array(self.plan.machine_production, self.plan.production)
        )

    @cached_property
    def setups(self) -> BoolArray:
        """Machines x items x periods: whether a setup is made."""
        return cast(BoolArray, self._to_machine_array(self.plan.machine_setups, self.plan.setups))

    @property
    def ready(self) -> BoolArray:
        """Machines x items x periods: whether a setup is made or carried in."""
        return self.setups if self.carried_in is None else self.setups | self.carried_in

    @cached_property
    def processing_time(self) -> FloatArray:
        """Resources x periods: the time that lots take. Features add to it in place."""
        return np.zeros(self._instance.plant.capacity.shape)

    @cached_property
    def setup_time(self) -> FloatArray:
        """Resources x periods: the time that setups of any kind take. Features add to it too."""
        return np.zeros(self._instance.plant.capacity.shape)

    @property
    def load(self) -> FloatArray:
        """Resources x periods: all the time that the plan takes."""
        return self.processing_time + self.setup_time

    def compute_overload(self, tolerance: float) -> FloatArray:
        """Return the load above capacity, as resources x periods, or 0 within the tolerance.

        Only quantities have a solver's noise, so `tolerance` is relative to the processing time.
        """
        excess = self.load - self._instance.plant.capacity
        slack = tolerance * self.processing_time + SHORT_SUM_ERROR * self.setup_time
        return np.where(excess > slack, excess, 0.0)

    def _to_machine_array(self, given: Any, by_item: Any) -> Any:
        """Return `given`, or if it is None, `by_item` assigned to each item's only machine."""
        plant = self._instance.plant
        if plant.is_single_resource:
            return by_item[None]

        if given is None:
            if plant.has_alternative_machines:
                raise CheckError("the plan needs machine_production and machine_setups")
            is_eligible = plant.uses[: plant.machines, :, None]
            return is_eligible * by_item

        if given.shape != (plant.machines, *by_item.shape):
            raise CheckError("a plan by machine has the shape machines x items x periods")
        return given
