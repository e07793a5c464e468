"""Converting values to the instance's units: one of time, one period, one measure per item."""

import numpy as np

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.base.errors import join_names
from harness.base.identity import round_float_error
from harness.io.tabular import keys
from harness.io.tabular.cell_groups import CellGroup, Extraction
from harness.io.tabular.units import (
    AMOUNT_DIMENSIONS,
    NO_UNIT,
    PER_SETUP,
    SCALES,
    Unit,
    get_dimension,
    get_size,
)

_PER_YEAR = {"day": 365, "week": 52, "month": 12, "quarter": 4, "year": 1}
_SECONDS_PER_DAY = 86_400
_ROUNDING_TOLERANCE = 1e-9
_AS_WRITTEN = "`unit: none` in a reading takes the numbers as they are written."


class UnitConverter:
    """Converts the values of all groups in place, and records each conversion in the tracker.

    Args:
        span: The length of a period, if it is known.
    """

    def __init__(self, extraction: Extraction, span: str | None) -> None:
        self._extraction = extraction
        self._reading = extraction.reading
        self._parts = [
            (group, unit, mask)
            for group in extraction.groups
            for unit, mask in group.split_by_unit()
        ]
        for group, unit, mask in self._parts:
            if not keys.is_valid_unit(group.key, unit):
                message = f"{group.key} cannot be converted from '{unit}'. Convert it in the file."
                raise group.make_error(mask, f"{message} {_AS_WRITTEN}")
        self._validate_currency()
        self._span = span or (None if self._reading.strict else self._find_span_of_rates())
        self.time_unit = self._find_time_unit()
        self._measures = self._find_item_measures()

    def convert(self) -> None:
        """Convert all values. A rate of production becomes a unit_time."""
        for group, unit, mask in self._parts:
            values = group.values[mask]
            if group.key == "rate":
                values = self._invert_rate(group, unit, mask)
            elif group.key == "lead_time" and unit.measure:
                values = self._convert_lead_time(group, unit, mask)
            elif unit != NO_UNIT:
                scale = self._get_factor(group, unit, mask)
                factor = scale * self._get_measure_factor(group, unit, mask)
                if np.all(factor == 1):
                    continue
                values = _round_float_errors(values * factor)
                factors = join_names((f"{one:.4g}" for one in np.unique(factor)), 3)
                self._add_to_summary(group, f"multiplied by {factors}")
            group.values[mask] = values
        for group in self._extraction.get_groups("rate"):
            group.key = "unit_time"

    def _add_to_summary(self, group: CellGroup, text: str) -> None:
        self._extraction.tracker.add_to_summary(f"{group.name or group.key} {text}")

    def _validate_currency(self) -> None:
        priced = [part for part in self._parts if part[1].dimension == "currency"]
        for group, unit, mask in priced:
            if unit.measure != priced[0][1].measure:
                message = (
                    f"this is in {unit.measure}, and another cost is in {priced[0][1].measure}."
                )
                raise group.make_error(mask, f"{message} Give all costs in one currency.")

    def _find_span_of_rates(self) -> str | None:
        """Return the span that all rates are given for, such as "week", if they agree."""
        spans = {unit.per_time for _, unit, _ in self._parts} & set(_PER_YEAR)
        return spans.pop() if len(spans) == 1 and spans <= {"day", "week", "month"} else None

    def _find_time_unit(self) -> str | None:
        """Return the unit that all times are converted to, which is the capacity's."""
        if self._reading.time_unit:
            return self._reading.time_unit.removesuffix("s")
        timed = [
            (group, time, mask)
            for group, unit, mask in self._parts
            if get_dimension(time := unit.per_time if group.key == "rate" else unit.measure)
            == "duration"
            and group.key in (*keys.TIME_KEYS, "rate")
        ]
        for group, time, _ in timed:
            if group.key == "capacity":
                return time
        are_mixed = len({time for _, time, _ in timed}) > 1
        if (
            timed
            and self._extraction.get_groups("capacity")
            and (are_mixed or self._reading.strict)
        ):
            group, time, mask = timed[-1]
            raise group.make_error(
                mask,
                f"this is in {time}s, but the capacity states no unit of time. State it, as in "
                "`reading: {time_unit: hours}`.",
            )
        return timed[0][1] if timed else None

    def _get_items(self, group: CellGroup, mask: BoolArray) -> IntArray:
        """Return the item of each cell, or all items if the cells name none."""
        labels = group.labels.get("component" if group.key in keys.BILL_KEYS else "item")
        return (
            np.arange(max(len(self._extraction.items.names), 1)) if labels is None else labels[mask]
        )

    def _find_item_measures(self) -> list[str | None]:
        """Return each item's measure: that of its demand, or its declared one, or else the first.

        Raises:
            InputError: If only some amounts of an item state a measure, and its demand does not.
        """
        extraction = self._extraction
        measures: list[str | None] = [None] * max(len(extraction.items.names), 1)
        stated = [part for part in self._parts if part[1].dimension in AMOUNT_DIMENSIONS]
        for group, unit, mask in (part for part in stated if part[0].key == "demand"):
            for item in np.unique(self._get_items(group, mask)).tolist():
                measures[item] = measures[item] or unit.measure
        for name, measure in extraction.item_measures.items():
            if (item := extraction.items.find(name)) is not None:
                measures[item] = measures[item] or measure

        for group, unit, mask in (part for part in stated if part[0].key != "batch"):
            items = [i for i in np.unique(self._get_items(group, mask)).tolist() if not measures[i]]
            if items and unit.measure != "piece" and (other := self._find_unitless_group(items)):
                raise group.make_error(
                    mask,
                    f"this is in {unit.measure}, but {other.name or other.key} states no "
                    "measure. Add one to its header, or give the items a column `unit`.",
                )
            for item in items:
                measures[item] = unit.measure
        return measures

    def _find_unitless_group(self, items: list[int]) -> CellGroup | None:
        """Return a group that has a positive amount without a measure for one of `items`."""
        for group, unit, mask in self._parts:
            if keys.is_amount(group.key) and not unit.measure:
                own_items = self._get_items(group, mask & (group.values > 0))
                if np.isin(own_items, items).any():
                    return group
        return None

    def _get_measure_factor(self, group: CellGroup, unit: Unit, mask: BoolArray) -> FloatArray:
        """Return the factors that bring amounts, and values per amount, to their item's measure."""
        is_amount = unit.dimension in AMOUNT_DIMENSIONS and group.key != "batch"
        measure = unit.measure if is_amount else unit.per_measure
        if measure in (None, PER_SETUP):
            return np.ones(1)
        items, inverse = np.unique(self._get_items(group, mask), return_inverse=True)
        factors = []
        for own in (self._measures[item] for item in items.tolist()):
            dimension = get_dimension(own)
            if own != measure and (dimension == "other" or dimension != get_dimension(measure)):
                message = f"'{unit}' cannot be converted for an item that is measured in {own}."
                if own is None:
                    message = f"this is {unit}, but the item's demand states no measure."
                raise group.make_error(mask, f"{message} State one in both. {_AS_WRITTEN}")
            factors.append(
                (get_size(str(measure)) / get_size(str(own))) ** (1 if is_amount else -1)
            )
        if len(inverse) == mask.sum() and group.labels.keys() & {"item", "component"}:
            return np.array(factors)[inverse]
        if len(set(factors)) > 1:
            raise group.make_error(mask, "the items have different measures. Give each its value.")
        return np.array(factors[:1])

    def _get_factor(self, group: CellGroup, unit: Unit, mask: BoolArray) -> float:
        """Return the factor for a unit's scale, percentage and time."""
        factor = _get_scale(unit)
        if unit.measure == "percent":
            if group.key not in keys.BILL_KEYS and not unit.of:
                raise group.make_error(
                    mask,
                    f"{group.key} is a percentage, but of what and for how long? Give it per unit "
                    "and period, or state `unit: percent of unit_cost per year` in a reading.",
                )
            factor /= 100
        elif unit.measure and unit.dimension == "duration":
            factor *= get_size(unit.measure) / get_size(str(self.time_unit))
        if unit.per_time is None:
            return factor
        if group.key == "overtime_cost":
            return factor * get_size(self.time_unit or unit.per_time) / get_size(unit.per_time)

        span = self._require_span(group, mask, f"is per {unit.per_time}")
        if span == unit.per_time:
            return factor
        if group.key == "demand" and self._reading.bucket and self._reading.repeats:
            message = f"this is a rate per {unit.per_time}, but its rows are added up by {span}."
            raise group.make_error(mask, f"{message} {_AS_WRITTEN}")
        per_year: dict[str, float] = dict(_PER_YEAR)
        if "day" in (span, unit.per_time):
            days = self._reading.working_days if group.key in keys.FLOW_KEYS else 7
            days = 5 if self._span == "working day" else days
            if days is None:
                raise group.make_error(
                    mask,
                    f"this is per {unit.per_time}, but the periods are {span}s. State the working "
                    "days of a week, as in `reading: {working_days: 5}`.",
                )
            if days != 7 or "week" in (span, unit.per_time):
                per_year["day"] = 52 * days
        return factor * (per_year[unit.per_time] / per_year[span])

    def _require_span(self, group: CellGroup, mask: BoolArray, why: str) -> str:
        if self._span is None:
            message = "State the length of a period, as in `reading: {period: week}`."
            raise group.make_error(mask, f"{group.key} {why}. {message}")
        return self._span.removeprefix("working ")

    def _convert_lead_time(self, group: CellGroup, unit: Unit, mask: BoolArray) -> FloatArray:
        """Return lead times in whole periods. They are rounded up, so that nothing arrives late."""
        measure = str(unit.measure)
        span = self._require_span(group, mask, f"is in {measure}s")
        if measure == span:
            return group.values[mask]
        if unit.dimension == "duration":
            factor = get_size(measure) / (_SECONDS_PER_DAY * get_size(span))
        elif measure == "day":
            factor = 1 / get_size(span)
        elif span == "day":
            factor = (5 if self._span == "working day" else 7) * 52 / _PER_YEAR[measure]
        else:
            factor = _PER_YEAR[span] / _PER_YEAR[measure]
        exact = group.values[mask] * factor
        periods = np.ceil(exact - _ROUNDING_TOLERANCE) + 0.0
        rounded = ", rounded up" if (periods > exact + _ROUNDING_TOLERANCE).any() else ""
        self._add_to_summary(group, f"from {measure}s to {span}s{rounded}")
        return np.asarray(periods)

    def _invert_rate(self, group: CellGroup, unit: Unit, mask: BoolArray) -> FloatArray:
        """Return the unit times of rates of production."""
        if (is_zero := mask & (group.values == 0)).any():
            raise group.make_error(is_zero, "the rate is 0. Remove the row, or empty the cell.")
        time = get_size(unit.per_time) / get_size(str(self.time_unit)) if unit.per_time else 1.0
        self._extraction.tracker.add_to_summary(
            f"unit_time is {time:.4g} / {group.name or group.key}"
        )
        factor = _get_scale(unit) * self._get_measure_factor(group, unit, mask)
        return _round_float_errors(time / (group.values[mask] * factor))


def _get_scale(unit: Unit) -> float:
    return SCALES.get(unit.scale or "", 1.0) / (unit.per_count or 1)


def _round_float_errors(values: FloatArray) -> FloatArray:
    """Return the values without the error of a conversion: 0.4 for 40 x 0.01."""
    distinct, inverse = np.unique(values, return_inverse=True)
    return np.array(list(map(round_float_error, distinct.tolist())))[inverse]
