"""Single-site instances in the XML format of the LotSizingDataModel library (LSDM)."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from harness.base.arrays import FloatArray
from harness.io.benchmarks.lsdm_document import ROOT_TAG, Element, LsdmDocument
from harness.io.benchmarks.resource_fields import build_resource_fields
from harness.io.content import FileContent
from harness.problems.lot_sizing.data.fields import validate_shape

_ROOT_ELEMENT = re.compile(rf"<{ROOT_TAG}[\s>]")
_SNIFFED_CHARACTERS = 2_000
_CARRY_OVER_TAGS = {"CLSPL", "MLCLSPL", "SUERIE_CLSPL"}  # no element states setup carry-over
# The format needs a limit on overtime. With this phrase, a file's comment says that its source has
# none. That limit leaves out dependent demand, so it may be too low, or even 0.
_UNLIMITED_OVERTIME_PHRASE = "never to bind"


def is_lsdm_format(path: Path, text: str) -> bool:
    """Return whether the text is XML with the root element of an LSDM instance."""
    start = text[:_SNIFFED_CHARACTERS].lstrip()
    return start.startswith("<") and bool(_ROOT_ELEMENT.search(start))


def read_lsdm(path: Path, text: str) -> FileContent:
    """Read an instance with one plant, and one routing and one stock for each item."""
    document = LsdmDocument(path, text)
    fields = _LsdmReader(document).read_fields()
    summary = ["LSDM format"]
    if _CARRY_OVER_TAGS.intersection(document.tags):
        fields["carry_over"] = True
        summary.append("setup carry-over, by the file's tag")
    if _UNLIMITED_OVERTIME_PHRASE in document.comment:
        summary.append("unlimited overtime, by the file's comment")
    return FileContent(fields, summary=summary)


class _LsdmReader:
    """Converts a document's elements to the arguments of `Instance`."""

    def __init__(self, document: LsdmDocument) -> None:
        self._document = document
        self._chain = document.chain
        self._plant = document.get_only(self._chain, "plants/plant")
        self._item_ids = list(self._index_by_id(self._chain, "items/item", "id"))
        self._item_indices = {item_id: index for index, item_id in enumerate(self._item_ids)}
        self._shape = (len(self._item_ids), document.periods)
        validate_shape(*self._shape)
        self._is_overtime_unlimited = _UNLIMITED_OVERTIME_PHRASE in document.comment

    def read_fields(self) -> dict[str, Any]:
        """Return the arguments of `Instance`."""
        routings = self._list_by_item("productionRoutings/productionRouting")
        inventories = self._list_by_item("inventories/inventory")
        demand = np.zeros(self._shape)
        for element in self._chain.iterfind("demands/demand"):
            demand[self._get_item(element)] += self._get_series(element, "quantities")
        quantities = self._read_component_quantities()

        fields = {
            "demand": demand,
            "holding_cost": np.array(
                [self._get_series(one, "unitUsageCost") for one in inventories]
            ),
            "initial_stock": self._get_numbers(inventories, "initialInventory"),
            "lead_time": self._get_numbers(routings, "leadTime"),
            "bill_of_materials": quantities or None,
        }
        return fields | self._read_production(routings, _explode_demand(demand, quantities))

    def _read_component_quantities(self) -> dict[int, dict[int, float]]:
        """Return the bill of materials, by the numbers of parents and then of components."""
        quantities = defaultdict[int, dict[int, float]](dict)
        for link in self._chain.iterfind("componentRequirements/componentRequirement"):
            parent = self._get_item(link, "parentItemId") + 1
            component = self._get_item(link, "componentItemId") + 1
            if component in quantities[parent]:
                raise self._document.make_error(link, "the link is given twice. Keep one")
            quantities[parent][component] = self._document.get_number(link, "quantity")
        return dict(quantities)

    def _read_production(self, routings: list[Element], total_demand: FloatArray) -> dict[str, Any]:
        """Return the costs and the resources. A lot uses all work centres of its routing."""
        centres = self._index_by_id(self._plant, "workCenters/workCenter", "id")
        resources = {centre_id: self._read_centre(centre) for centre_id, centre in centres.items()}
        pending_pairs = {
            (item, reference.get("workCenterId"))
            for item, routing in enumerate(routings)
            for reference in routing.iterfind("workCenters/workCenterReference")
        }
        costs = {"setup_cost": np.zeros(self._shape), "unit_cost": np.zeros(self._shape)}
        for element in self._chain.iterfind("productionCharacteristics/productionCharacteristic"):
            item = self._get_item(element)
            centre_id = self._document.get_only(element, "workCenter").get("workCenterId")
            if (item, centre_id) not in pending_pairs or centre_id not in resources:
                message = f"work centre {centre_id} is repeated, or is not on the item's routing"
                raise self._document.make_error(element, message)
            pending_pairs.remove((item, centre_id))
            costs["setup_cost"][item] += self._get_series(element, "fixedSetupCost")
            costs["unit_cost"][item] += self._get_series(element, "unitUsageCost")
            keys = resources[centre_id]
            keys["unit_time"][item + 1] = self._get_series(element, "unitCapacityConsumption")
            keys["setup_time"][item + 1] = self._get_series(element, "setupTime")
        for item, centre_id in pending_pairs:
            message = f"work centre {centre_id} has no productionCharacteristic for this item"
            raise self._document.make_error(routings[item], message)

        limited = {}
        for centre_id, keys in resources.items():
            if "capacity" in keys:
                self._validate_overtime(centres[centre_id], keys, total_demand)
                limited[f"R{centre_id}"] = keys
        return costs | build_resource_fields(limited, len(routings))

    def _read_centre(self, centre: Element) -> dict[str, Any]:
        keys: dict[str, Any] = {"unit_time": {}, "setup_time": {}}
        if (capacity := self._document.get_series(centre, "capacityConstraint")) is not None:
            keys["capacity"] = capacity
        has_cost = centre.find("additionalCapacityCost/values") is not None
        if self._get_series(centre, "additionalCapacity").any() or (
            has_cost and self._is_overtime_unlimited
        ):
            keys["overtime_cost"] = self._get_series(centre, "additionalCapacityCost")
        return keys

    def _validate_overtime(
        self, centre: Element, keys: dict[str, Any], total_demand: FloatArray
    ) -> None:
        """Raise InputError unless overtime suffices to make all demand in any one period."""
        if "overtime_cost" not in keys or self._is_overtime_unlimited:
            return
        max_load = sum(
            unit_time * total_demand[number - 1] + keys["setup_time"][number]
            for number, unit_time in keys["unit_time"].items()
        )
        needed = max_load - keys["capacity"]
        if (self._get_series(centre, "additionalCapacity") < needed).any():
            message = "additionalCapacity may bind, and a limit on overtime is not modelled"
            raise self._document.make_error(centre, f"{message}. Raise it to {needed.max():g}")

    def _index_by_id(self, parent: Element, path: str, attribute: str) -> dict[Any, Element]:
        elements: dict[Any, Element] = {}
        for element in parent.iterfind(path):
            if elements.setdefault(element.get(attribute), element) is not element:
                message = f"{attribute} {element.get(attribute)} is repeated. One is supported"
                raise self._document.make_error(element, message)
        return elements

    def _list_by_item(self, path: str) -> list[Element]:
        """Return each item's one element at `path`, in the order of the items."""
        elements = self._index_by_id(self._chain, path, "itemId").values()
        by_index = {self._get_item(element): element for element in elements}
        for index, item_id in enumerate(self._item_ids):
            if index not in by_index:
                raise self._document.make_error(self._chain, f"item {item_id} has no {path}")
        return [by_index[index] for index in sorted(by_index)]

    def _get_item(self, element: Element, attribute: str = "itemId") -> int:
        item_id = element.get(attribute)
        if item_id not in self._item_indices:
            raise self._document.make_error(element, f"{attribute} {item_id} is not an item's id")
        return self._item_indices[item_id]

    def _get_series(self, parent: Element, name: str) -> FloatArray:
        series = self._document.get_series(parent, name)
        return np.zeros(self._document.periods) if series is None else series

    def _get_numbers(self, elements: list[Element], attribute: str) -> FloatArray:
        return np.array([[self._document.get_number(one, attribute, "0")] for one in elements])


def _explode_demand(demand: FloatArray, quantities: dict[int, dict[int, float]]) -> FloatArray:
    """Return each item's demand over the horizon, with what its parents consume."""
    total = demand.sum(axis=1)
    level = dict(enumerate(total.tolist(), start=1))
    for _ in quantities:  # no path is longer, unless there is a cycle, which `Instance` refuses
        next_level = defaultdict[int, float](float)
        for parent, amount in level.items():
            for component, quantity in quantities.get(parent, {}).items():
                next_level[component] += quantity * amount
                total[component - 1] += quantity * amount
        level = next_level
    return np.asarray(total)
