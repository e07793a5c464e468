"""Each registered feature, alone and in pairs, through every formulation and method.

A new feature is covered by its `example`. The optimum to match comes from a model that relies on
none of the features' declarations, and no enumerated plan that passes the check may beat it.
"""

from contextlib import suppress
from copy import copy
from itertools import combinations_with_replacement, product

import numpy as np
import pytest

import harness
from harness.base.errors import CheckError
from harness.methods.classical import RULES
from harness.methods.factory import METHODS
from harness.problems.kinds import create_problem
from harness.problems.lot_sizing.feature import (
    ALL_PROPERTIES,
    BASIC_FLOW_PROPERTIES,
    Feature,
    Property,
    keep_lot_bounds,
)
from harness.problems.lot_sizing.features.registry import FEATURE_BY_KEY, FEATURES
from harness.problems.lot_sizing.formulations.choice import FORMULATIONS

BASE_INSTANCES = [
    {"demand": [[0, 3, 1], [0, 0, 2]], "setup_cost": [[9], [4]], "holding_cost": [[2], [0.5]]},
    # Item 2 has a high holding cost, and setups are free.
    {
        "demand": [[0, 0, 1], [1, 0, 0]],
        "setup_cost": 0,
        "holding_cost": [[0.25], [3]],
        "initial_stock": [0, 5],
    },
]
# Without initial stock, any other supply of the costly item 2 must enlarge item 1's lots.
ZERO_STOCK_INSTANCE = {
    "demand": [[0, 0, 0], [0, 0, 1]],
    "setup_cost": 0,
    "holding_cost": [[0.25], [9]],
}
LARGER_THAN_ANY_LOT = 500
EXACT_METHODS = ("mip", "auto", "price-and-fix", "wagner-whitin")
SINGLE_ITEM_METHODS = {"wagner-whitin", *RULES}
# These refuse every feature that is not listed, and so every new one.
ACCEPTED_FEATURES = {
    "aggregated-ls": {"Capacity", "Overtime", "SafetyStock", "Receipts"},
    "shortest-path": {"Capacity", "Overtime", "SafetyStock", "Receipts"},
    "price-and-fix": {"Capacity", "Overtime", "SafetyStock", "Receipts", "Resources", "MinLot"},
}
# These refuse a feature that breaks one of the properties, unless it is listed beside them.
REQUIRED_PROPERTIES = {
    "echelon": ({Property.NO_OTHER_OUTFLOW}, {"Backlog", "BillOfMaterials", "LeadTime"}),
    "facility-location": (
        BASIC_FLOW_PROPERTIES,
        {"Backlog", "LostSales", "SafetyStock", "Receipts", "MinLot", "LotMultiple"},
    ),
}


class NoAssumptions(Feature):
    """A feature that breaks the optional properties, and makes every big-M large enough."""

    fields = ()
    breaks = ALL_PROPERTIES - {Property.FIXED_CAPACITY}
    example = {}
    covered_by_others = True

    @staticmethod
    def bound_lots(bounds, instance):
        bounds.surplus += LARGER_THAN_ANY_LOT


def solve_without_assumptions(instance):
    unrestricted = copy(instance)
    vars(unrestricted)["active_features"] += (NoAssumptions,)
    settings = {"formulation": "aggregated", "big_m": "remaining", "engine": "highs"}
    return harness.solve(unrestricted, name="mip", exact=False, **settings).cost


def enumerate_min_cost(instance):
    """Return the best checked cost of small integer plans, to expose rows that are too strict."""
    rows = {(a, b, 0) for a, b in product((0, 1, 2, 3, 4, 8), range(4))}
    rows |= {(a, 0, b) for a, b, _ in rows}
    min_cost = np.inf
    for production in product(rows, rows):
        with suppress(CheckError):
            min_cost = min(
                min_cost,
                create_problem(instance).check_plan(
                    create_problem(instance).parse_plan(production)
                ),
            )
    return min_cost


def get_expected_refusals(features):
    """Return the formulations and methods that must refuse two items with these features."""
    names = {feature.__name__ for feature in features}
    refusals = SINGLE_ITEM_METHODS | {
        name for name, accepted in ACCEPTED_FEATURES.items() if not names <= accepted
    }
    for name, (properties, exceptions) in REQUIRED_PROPERTIES.items():
        if any(f.breaks & properties and f.__name__ not in exceptions for f in features):
            refusals.add(name)
    if names & {"Backlog", "LostSales"} and names & {"SafetyStock", "Receipts"}:
        refusals.add("facility-location")  # it cannot net these out of a demand that may be unmet
    return refusals


def solve_unless_refused(instance, is_refused, **settings):
    """Return the result, or None after checking that the setting is refused for a feature."""
    if not is_refused:
        return harness.solve(instance, exact=False, **settings)
    with pytest.raises(harness.InputError, match=r"cannot express|cannot price|is for one item"):
        harness.solve(instance, exact=False, **settings)
    return None


@pytest.mark.long
@pytest.mark.parametrize(
    "features",
    list(combinations_with_replacement(FEATURES, 2)),
    ids=lambda pair: "-".join(dict.fromkeys(feature.__name__ for feature in pair)),
)
def test_feature_pair_gives_correct_costs_and_only_expected_refusals(features):
    first, second = features
    refusals = get_expected_refusals(features)
    has_bill = "bill_of_materials" in first.example | second.example
    for base in [*BASE_INSTANCES, ZERO_STOCK_INSTANCE] if has_bill else BASE_INSTANCES:
        instance = harness.Instance(**{**base, **first.example, **second.example})
        assert set(features) <= set(instance.active_features)
        optimum = solve_without_assumptions(instance)
        expected = None if optimum is None else pytest.approx(optimum)
        if first is second:
            assert (np.inf if optimum is None else optimum) <= enumerate_min_cost(instance) + 1e-6

        for formulation in FORMULATIONS:
            keys = {"name": "mip", "formulation": formulation, "engine": "highs"}
            result = solve_unless_refused(instance, formulation in refusals, **keys)
            assert result is None or result.cost == expected, formulation
        for name, method_class in METHODS.items():
            keys = {"engine": "highs", "draws": 5}
            keys = {key: value for key, value in keys.items() if key in method_class.model_fields}
            result = solve_unless_refused(instance, name in refusals, name=name, **keys)
            if result is None:
                continue
            if name in EXACT_METHODS or result.status == "infeasible":
                assert result.cost == expected, name
            elif result.cost is not None:
                assert result.cost >= optimum - 1e-6, name
        bounded = harness.solve(instance, name="mip", engine="highs", exact="bound")
        assert optimum is None or bounded.bound <= optimum + 1e-6


def test_feature_subclass_requires_all_declarations():
    with pytest.raises(TypeError, match="lacks add_to_model, breaks, example, record_flows or"):

        class Incomplete(Feature):
            fields = ()
            bound_lots = staticmethod(keep_lot_bounds)


@pytest.mark.parametrize(
    ("broken", "supported"),
    [
        (Property.SEPARABLE_ITEMS, ["aggregated", "echelon", "facility-location"]),
        (Property.NO_SURPLUS, ["aggregated", "echelon"]),
        (Property.NO_OTHER_OUTFLOW, ["aggregated"]),
        (Property.FIXED_CAPACITY, []),
    ],
)
def test_formulation_refuses_feature_that_breaks_required_property(monkeypatch, broken, supported):
    monkeypatch.setitem(FEATURE_BY_KEY, "new", NoAssumptions)
    monkeypatch.setattr(NoAssumptions, "breaks", frozenset({broken}))
    assert [
        name for name, f in FORMULATIONS.items() if not f.support.find_unsupported(["new"])
    ] == supported
