"""The XML of the LotSizingDataModel library, restricted to the elements that are modelled."""

import math
from pathlib import Path

import numpy as np
lazy from lxml import etree

from harness.base.arrays import FloatArray
from harness.base.errors import InputError

type Element = etree._Element

ROOT_TAG = "lotSizingInstance"
# Below supplyChain, each known element has these children and attributes. Any may have a name.
_SCHEMA = {
    "supplyChain": "items componentRequirements plants standaloneWarehouses distributionCenters "
    "productionRoutings productionCharacteristics inventories demands distributionCenterSourcings "
    "planningHorizon",
    "items": "item",
    "item": "id billOfMaterialsLevel",
    "componentRequirements": "componentRequirement",
    "componentRequirement": "parentItemId componentItemId quantity",
    "plants": "plant",
    "plant": "id warehouse workCenters",
    "warehouse": "id kind",
    "workCenters": "workCenter workCenterReference",
    "workCenter": "id plantId workCenterId capacityConstraint additionalCapacity "
    "additionalCapacityCost",
    "workCenterReference": "plantId workCenterId",
    "standaloneWarehouses": "standaloneWarehouse",
    "standaloneWarehouse": "id",
    "distributionCenters": "distributionCenter",
    "distributionCenter": "id",
    "productionRoutings": "productionRouting",
    "productionRouting": "id itemId plantId leadTime workCenters",
    "productionCharacteristics": "productionCharacteristic",
    "productionCharacteristic": "itemId workCenter unitCapacityConsumption setupTime "
    "fixedSetupCost unitUsageCost",
    "inventories": "inventory",
    "inventory": "itemId initialInventory warehouse unitUsageCost",
    "demands": "demand",
    "demand": "itemId distributionCenterId quantities",
    "distributionCenterSourcings": "distributionCenterSourcing",
    "distributionCenterSourcing": "distributionCenterId itemId warehouse",
}
_KNOWN_NAMES = {tag: {"name", *names.split()} for tag, names in _SCHEMA.items()}
_SERIES_NAMES = {"values"}  # the children of any other known element


class LsdmDocument:
    """A parsed instance file. Its errors name the file and the line.

    Attributes:
        chain: The element supplyChain, which holds all data.
        periods: The length of the planning horizon.
        tags: The texts of the file's tags.
        comment: The text of its comment.

    Raises:
        InputError: If the text is not such a file, or holds data that are not modelled.
    """

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        parser = etree.XMLParser(
            encoding="utf-8", resolve_entities=False, remove_comments=True, remove_pis=True
        )
        try:
            root = etree.fromstring(text.encode(), parser)
        except etree.XMLSyntaxError as error:
            raise InputError(f"{path} is not valid XML: {error.msg}. Copy it again.") from None
        if root.getroottree().docinfo.internalDTD is not None:
            raise InputError(f"{path} has a DOCTYPE, whose entities are not read. Remove it.")
        if root.tag != ROOT_TAG:
            raise self.make_error(root, f"the root element is not {ROOT_TAG}")
        self.chain = self.get_only(root, "supplyChain")
        self._validate_names(self.chain)
        self.periods = int(self.get_number(self.chain, "planningHorizon"))
        self.tags = [tag.text for tag in root.iterfind("tags/tag")]
        self.comment = root.findtext("comment", "")

    def get_only(self, parent: Element, path: str) -> Element:
        """Return the one element at `path`, or raise InputError if there are none or several."""
        found = parent.findall(path)
        if len(found) != 1:
            raise self.make_error(parent, f"there are {len(found)} of {path}. One is supported")
        return found[0]

    def get_number(self, element: Element, attribute: str, default: str | None = None) -> float:
        """Return an attribute as a number."""
        return self._parse_number(element, element.get(attribute, default), attribute)

    def get_series(self, parent: Element, name: str) -> FloatArray | None:
        """Return the numbers by period in the child `name`, or None if it is absent or empty."""
        entries = parent.findall(name if name == "quantities" else f"{name}/values")
        if not entries:
            return None
        if len(entries) != self.periods:
            message = f"{name} has {len(entries)} values for {self.periods} periods"
            raise self.make_error(entries[0], message)
        return np.array([self._parse_number(entry, entry.text, name) for entry in entries])

    def make_error(self, element: Element, message: str) -> InputError:
        """Return an InputError at an element."""
        return InputError(f"{self._path}, line {element.sourceline}: in {element.tag}, {message}.")

    def _parse_number(self, element: Element, text: str | None, name: str) -> float:
        try:
            number = float(text or "")
        except ValueError:
            number = math.nan
        if not 0 <= number < math.inf:
            raise self.make_error(element, f"{name} is {text!r}. Give a non-negative number")
        return number

    def _validate_names(self, element: Element) -> None:
        """Raise InputError for the first unknown attribute or element that holds any data."""
        known = _KNOWN_NAMES.get(str(element.tag), _SERIES_NAMES)
        unknown = [name for name in element.keys() if name not in known]  # noqa: SIM118
        for child in element:
            has_parts = len(child) or child.keys()
            if child.tag not in known and (has_parts or (child.text or "").strip()):
                unknown.append(str(child.tag))
            elif has_parts:
                self._validate_names(child)
        if unknown:
            hint = "Remove it, or read the file with a `builder` of your own"
            raise self.make_error(element, f"{unknown[0]} is not modelled. {hint}")
