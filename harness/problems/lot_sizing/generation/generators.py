"""Seeded instances. A generator returns instance keys, and the grid fills in the rest.

Numbers come from PCG64's raw stream, which numpy promises never to change, by plain arithmetic.
So a seed gives the same instance on every machine.
"""

from abc import abstractmethod
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from harness.base import limits
from harness.base.arrays import FloatArray
from harness.base.errors import InputError
from harness.base.validation import Count, NonNegative, NonNegativeCount, Positive, Settings
from harness.problems.lot_sizing.data.fields import validate_shape
from harness.problems.lot_sizing.generation.structure_generator import StructureGenerator

UnitInterval = Annotated[NonNegative, Field(le=1)]
# The keys that add a structure to a `multi-item` instance. Rows and ids show only those that are
# set.
_STRUCTURE_KEYS = {
    "levels",
    "lead_time",
    "machine_count",
    "resource_count",
    "family_count",
    "changeovers",
}

# These determine the instance of each seed of `multi-item`, so they must never change.
_START_PERIODS = 3  # items start in turn over these, so that period 1 need not set up them all
_ORDER_TIME_VARIATION = 0.25
_SETUP_TIME_VARIATION = 0.5


def _draw_uniform(stream: np.random.PCG64, *shape: int) -> FloatArray:
    """Draw uniform numbers in [0, 1), each from the top 53 of 64 raw bits."""
    return (stream.random_raw(shape) >> np.uint64(11)) * 2.0**-53


def _draw_factors(stream: np.random.PCG64, variation: float, *shape: int) -> FloatArray:
    """Draw uniform factors within `variation` of 1."""
    return 1 + variation * (2 * _draw_uniform(stream, *shape) - 1)


class Generator(Settings):
    """A seeded source of instances. Its fields are its grid keys.

    Attributes:
        demand: The mean demand of an item in a period.
        demand_variation: The fraction of the mean by which a demand may differ from it.
    """

    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 0
    periods: Count
    demand: NonNegative = 100
    demand_variation: UnitInterval = 0.5

    def generate(self) -> dict[str, Any]:
        """Return the instance keys for this seed."""
        validate_shape(getattr(self, "items", 1), self.periods)
        return self._draw(np.random.PCG64(self.seed))

    def get_options(self) -> dict[str, Any]:
        """Return the generator's settings that appear in stored rows and identify its runs."""
        options = self.model_dump(
            exclude={"seed", "periods", "items", "utilization", "holding_cost", *_STRUCTURE_KEYS}
        )
        for key in sorted(options.keys() & {"demand", "setup_time"}):  # their columns are constants
            options[f"mean_{key}"] = options.pop(key)
        return options | self.model_dump(include=_STRUCTURE_KEYS, exclude_defaults=True)

    @abstractmethod
    def _draw(self, stream: np.random.PCG64) -> dict[str, Any]:
        """Draw the instance's keys. The order of the draws is part of what a seed means."""


class Random(Generator):
    """One item with uniform integer demands. Each is 0 with probability `zero_share`."""

    zero_share: UnitInterval = 0

    def _draw(self, stream: np.random.PCG64) -> dict[str, Any]:
        demand = np.rint(
            self._compute_means() * _draw_factors(stream, self.demand_variation, self.periods)
        )
        has_demand = _draw_uniform(stream, self.periods) >= self.zero_share
        return {"demand": demand * has_demand}

    def _compute_means(self) -> FloatArray | float:
        return self.demand


class Seasonal(Random):
    """Like `Random`, with a mean of demand (1 + amplitude sin(2 pi t / season_length))."""

    amplitude: UnitInterval = 0.5
    season_length: Positive = 12

    def _compute_means(self) -> FloatArray:
        # Rounded, since the last digit of a sine differs between maths libraries.
        wave = np.sin(2 * np.pi * np.arange(self.periods) / self.season_length).round(6)
        return self.demand * (1 + self.amplitude * wave)


class MultiItem(Generator):
    """Items with setup times that share a capacity, and optional further structures.

    Attributes:
        time_between_orders: The periods that an item's economic order quantity lasts, on average.
            The setup costs follow from it.
        setup_time: The mean over the items.
        utilization: The paper's d/C, from which the capacities follow.
        levels: The number of levels in the bill of materials.
    """

    items: Count
    time_between_orders: Positive = 2
    holding_cost: NonNegative = 1
    setup_time: NonNegative = 10
    utilization: Positive = 0.75
    levels: Count = 1
    lead_time: NonNegativeCount = 0
    machine_count: NonNegativeCount = 0
    resource_count: NonNegativeCount = 0
    family_count: NonNegativeCount = 0
    changeovers: bool = False

    def _draw(self, stream: np.random.PCG64) -> dict[str, Any]:
        keys = self._draw_items(stream)
        self._validate_counts()

        # A structure draws numbers only if it is requested, so instances without it are unchanged.
        structures = StructureGenerator(keys, partial(_draw_uniform, stream))
        structures.add_levels(self.levels, self.lead_time)
        structures.add_families(self.family_count)
        structures.add_changeovers(self.changeovers)
        structures.add_resources(self.resource_count)
        structures.add_machines(self.machine_count)
        return keys

    def _draw_items(self, stream: np.random.PCG64) -> dict[str, Any]:
        """Draw the items' demands and setups, for one level and one machine."""
        shape = (self.items, self.periods)
        demand = np.rint(self.demand * _draw_factors(stream, self.demand_variation, *shape))
        first_period = np.arange(self.items) % _START_PERIODS
        demand[np.arange(self.periods) < first_period[:, None]] = 0

        # An economic order quantity lasts n periods if f = n^2 h d / 2.
        order_interval = self.time_between_orders * _draw_factors(
            stream, _ORDER_TIME_VARIATION, self.items, 1
        )
        setup_cost = order_interval * order_interval * self.holding_cost * self.demand / 2
        setup_time = self.setup_time * _draw_factors(stream, _SETUP_TIME_VARIATION, self.items, 1)
        return {
            "demand": demand,
            "holding_cost": self.holding_cost,
            "setup_cost": setup_cost.round(2),
            "setup_time": setup_time.round(1),
            "utilization": self.utilization,
        }

    def _validate_counts(self) -> None:
        for key in ("levels", "resource_count", "family_count"):
            if getattr(self, key) > self.items:
                raise InputError(f"{key} is more than the {self.items} items. Lower it.", key)
        if self.machine_count > limits.MAX_RESOURCES:
            raise InputError(
                f"machine_count is {self.machine_count:,}; the limit is {limits.MAX_RESOURCES:,}.",
                "machine_count",
            )
        if self.changeovers and self.items > limits.MAX_CHANGEOVER_ITEMS:
            raise InputError(
                f"items is {self.items:,}; the limit with changeovers is "
                f"{limits.MAX_CHANGEOVER_ITEMS:,}.",
                "items",
            )


GENERATORS: dict[str, type[Generator]] = {
    "random": Random,
    "seasonal": Seasonal,
    "multi-item": MultiItem,
}
