"""The result of checking a plan: its costs and its constraint violations."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Violation(NamedTuple):
    """One violated constraint of a plan.

    Attributes:
        rule: The instance key that sets the rule, such as "demand" or "capacity", or "setup" or
            "sequence". In your own model it is "row", "bound" or "integer".
        message: A description that uses the instance's item, resource and period names.
        item: The item's name, if the rule is about one. In your own model, the row or variable.
        resource: The name of the machine or resource.
        period: The period's name.
        amount: The size of the violation.

    Example:
        >>> instance = harness.Instance(demand=[2, 3], setup_cost=10)
        >>> (violation,) = harness.check(instance, [4, 0]).violations
        >>> violation.rule, violation.period, violation.amount
        ('demand', '2', 1.0)
    """

    rule: str
    message: str
    item: str | None = None
    resource: str | None = None
    period: str | None = None
    amount: float | None = None


@dataclass(slots=True)
class Audit:
    """A plan's cost, and every constraint that it violates.

    Attributes:
        costs: The cost by kind, such as "setup" and "holding", and its "total". Demand that is not
            met costs nothing, unless the instance has a cost for it.
        violations: A `Violation` for each violated constraint.
        remarks: The assumptions made where the plan was incomplete.

    Example:
        >>> audit = harness.check(harness.Instance(demand=[2, 3], setup_cost=10), [5, 0])
        >>> audit.feasible, audit.cost, audit.costs["holding"]
        (True, 13.0, 3.0)
    """

    costs: dict[str, float]
    violations: list[Violation]
    remarks: list[str] = field(default_factory=list)

    @property
    def feasible(self) -> bool:
        """Whether the plan violates no constraint."""
        return not self.violations

    @property
    def cost(self) -> float:
        """The plan's total cost."""
        return self.costs["total"]
