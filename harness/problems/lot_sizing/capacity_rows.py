"""The capacity constraints of a lot-sizing MIP.

A non-binding capacity, such as 1e12, gets no row. A prohibitive time, such as 1e9, is kept out of
its row, where it would dominate every other term. Its column is instead fixed to 0, or charged the
overtime cost.
"""

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.mip.builder import ModelBuilder, Terms, choose_row_units
from harness.problems.lot_sizing.data.plant import ResourceData
from harness.problems.lot_sizing.lot_bounds import NON_BINDING_FACTOR

# A unit whose time is this multiple of the capacity could be produced only in amounts below a
# solver's tolerance.
PROHIBITIVE_TIME_FACTOR = 1e8


class CapacityRows:
    """Collects the features' load terms, and then adds for each resource k and period t

        processing_time[k, t] + setup_time[k, t] - overtime[k, t] <= capacity[k, t].

    The rows of all terms are the cells of resources x periods.

    Args:
        plant: The resources.
        largest_lot: For each route, the largest lot that an optimal plan needs.
        lot_unit: For each route, the working unit of its quantities.

    Attributes:
        processing_time: The terms of time that grows with a quantity.
        setup_time: The terms of time on columns that are 0 or 1 in every plan.
        overtime: The terms of overtime, with their minus sign.
        unit: Resources x periods: the unit in which the solver sees each row.
    """

    def __init__(self, plant: ResourceData, largest_lot: FloatArray, lot_unit: FloatArray) -> None:
        self.processing_time: list[Terms] = []
        self.setup_time: list[Terms] = []
        self.overtime: list[Terms] = []
        self._plant = plant

        # These have a row for each pair of a resource and a route on it, and a column per period.
        resource, route = plant.usage
        unit_time = plant.unit_time[resource, plant.route_item[route]]
        per_unit = unit_time * lot_unit[route, None]

        min_time = np.full(plant.capacity.shape, np.inf)
        np.minimum.at(min_time, resource, np.where(per_unit > 0, per_unit, np.inf))
        # The reference magnitude of each row: its capacity, or its smallest term if that is 0.
        self._reference_time = np.where(
            plant.capacity > 0, plant.capacity, np.nan_to_num(min_time, posinf=0)
        )

        # The maximum processing time, and the magnitude above which a capacity is non-binding.
        is_producible = per_unit <= PROHIBITIVE_TIME_FACTOR * self._reference_time[resource]
        self._max_processing_time = np.zeros(plant.capacity.shape)
        np.add.at(
            self._max_processing_time,
            resource,
            is_producible * unit_time * largest_lot[route, None],
        )
        non_binding_limit = np.where(
            self._max_processing_time > 0, NON_BINDING_FACTOR * self._max_processing_time, np.inf
        )

        self._row_size = np.minimum(self._reference_time, non_binding_limit)
        by_resource = zip(self._row_size, plant.capacity, strict=True)
        self.unit = np.array([choose_row_units(sizes, capacity) for sizes, capacity in by_resource])

    def add_to(self, builder: ModelBuilder) -> None:
        """Add a row per resource and period whose capacity is not far above its maximum load."""
        capacity = self._plant.capacity
        if not np.isfinite(capacity).any():
            return
        processing = [
            self._filter_processing_terms(terms, builder) for terms in self.processing_time
        ]
        setups = [self._filter_setup_terms(terms, builder) for terms in self.setup_time]

        max_load = self._max_processing_time.flatten()
        for terms in setups:
            cell, _, time = terms.flatten()
            np.add.at(max_load, cell, time)
        covers_max_load = capacity >= max_load.reshape(capacity.shape)
        is_non_binding = covers_max_load & (
            capacity > NON_BINDING_FACTOR * self._max_processing_time
        )

        binds = ~is_non_binding
        load = [terms.select_rows(binds) for terms in (*processing, *setups, *self.overtime)]
        builder.add_rows(load, capacity[binds], unit=self.unit[binds])

    def _filter_processing_terms(self, terms: Terms, builder: ModelBuilder) -> Terms:
        """Return the processing time terms, without those whose unit time is prohibitive."""
        cell, column, time = terms.flatten()
        is_prohibitive = (
            time * builder.unit[column] > PROHIBITIVE_TIME_FACTOR * self._reference_time.flat[cell]
        )
        return self._move_excess_to_objective(terms, is_prohibitive, np.zeros(len(cell)), builder)

    def _filter_setup_terms(self, terms: Terms, builder: ModelBuilder) -> Terms:
        """Return the setup time terms, with prohibitive ones removed or reduced to the capacity."""
        cell, _, time = terms.flatten()
        capacity = self._plant.capacity.flat[cell]
        # The capacity may itself be 1e9 for "no limit", so the processing time is a reference too.
        is_prohibitive = (time > capacity) & (time > NON_BINDING_FACTOR * self._row_size.flat[cell])
        return self._move_excess_to_objective(terms, is_prohibitive, capacity, builder)

    def _move_excess_to_objective(
        self, terms: Terms, overruns: BoolArray, remaining_time: FloatArray, builder: ModelBuilder
    ) -> Terms:
        """Return `terms`, with the times in the mask `overruns` reduced to `remaining_time`.

        The excess is certain to be overtime, and is added to its column's cost. Without overtime,
        the column is fixed to 0 instead. Both arrays have an entry for each flattened term.
        """
        cell, column, time = terms.flatten()
        overtime_cost = self._plant.overtime_cost.flat[cell]
        is_forbidden = overruns & np.isinf(overtime_cost)
        is_overtime = overruns & np.isfinite(overtime_cost)
        builder.fix_to_zero(column[is_forbidden])
        builder.add_cost(
            column[is_overtime], overtime_cost[is_overtime] * (time - remaining_time)[is_overtime]
        )
        return Terms(
            cell, column, np.select([is_forbidden, is_overtime], [0.0, remaining_time], time)
        )
