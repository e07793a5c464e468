"""Minimum lot sizes over campaigns, for machines whose setups carry over between periods.

With changeovers, a period may end with the item that it began with. Its lot is then shared between
the campaign that ends and the one that starts, in any proportion. A machine may also change to an
item and make none of it, as an intermediate step to another item.
"""

from typing import NamedTuple

import numpy as np

from harness.base.arrays import BoolArray, FloatArray
from harness.mip.builder import Terms
from harness.mip.tolerances import FEASIBILITY_TOLERANCE
from harness.problems.lot_sizing.evaluation import PlanEvaluation
from harness.problems.lot_sizing.features.changeovers import has_changeovers
from harness.problems.lot_sizing.partial_formulation import PartialFormulation


class CampaignRows:
    """For each route, with x = old + new for the campaigns that are carried in and that start:

        (1)  starts[t] <= setup[t]
        (2)  continues[t] <= carried_in[t]
        (3)  continues[t + 1] <= starts[t] + continues[t]
             continues[t + 1] <= starts[t] + 1 - setup[t]
        (4)  0 <= new[t] <= M starts[t],  0 <= old[t] <= M continues[t]
        (5)  min_lot[t] starts[t] - new[t] <= deficit[t + 1]
        (6)  deficit[t] - old[t] <= deficit[t + 1],  deficit[t] - old[t] <= L (1 - setup[t])
        (7)  deficit[t] <= L carried_in[t]
             deficit[1] = min_lot[1] continues[1],  deficit[T + 1] = 0

    `starts` and `continues` indicate a campaign with nonzero production. `deficit` is its shortfall
    from its minimum at the start of the period, and L is the item's largest minimum.
    """

    def __init__(self, model: PartialFormulation) -> None:
        self._model = model
        item = model.instance.plant.route_item
        self._min_lot = model.instance.get_array("min_lot")[item]
        self._unit = model.unit[item]
        self._zeros = np.zeros(model.lots.shape)

        self._add_indicators()
        new = Terms(model.lots, model.add_lot_columns("new", self._zeros, unit=self._unit))
        self._new = [new]
        self._old = [model.production, new.negate()]
        self._add_lot_bounds()
        self._add_deficit_rows()

    def _add_indicators(self) -> None:
        """Add `starts` and `continues`, and the rows (1) to (3)."""
        model = self._model
        lots = model.lots
        route, period = np.indices(lots.shape)
        if has_changeovers(model.instance):
            self._starts = model.add_integer_columns(
                self._zeros, route, period, self._find_starts, name="starts"
            )
            self._continues = model.add_integer_columns(
                self._zeros,
                route,
                period,
                self._find_initial_campaigns,
                name="continues",
                integer=period == 0,
            )
        else:  # a setup that leads to no lot is then of no use
            self._starts = model.setups
            self._continues = model.add_lot_columns("continues", self._zeros, 1.0)

        add_rows = model.builder.add_rows
        setup = Terms(lots, model.setups)
        minus_starts = Terms(lots, self._starts, -1.0)
        continues = Terms(lots, self._continues)
        continues_next = Terms(lots[:, :-1], self._continues[:, 1:])
        add_rows([minus_starts.negate(), setup.negate()], self._zeros)  # (1)
        add_rows([continues, *_negate_all(model.carried_in)], self._zeros)  # (2)
        add_rows([continues_next, minus_starts, continues.negate()], self._zeros)  # (3)
        add_rows([continues_next, minus_starts, setup], self._zeros + 1)

    def _add_lot_bounds(self) -> None:
        """Add the rows (4)."""
        model = self._model
        limit = model.round_tiny_limits_to_zero(model.instance.plant.production_limit)
        minus_m = -np.minimum(model.largest_lot, limit)
        self._add_quantity_rows([*self._new, Terms(model.lots, self._starts, minus_m)])
        self._add_quantity_rows([*self._old, Terms(model.lots, self._continues, minus_m)])
        self._add_quantity_rows(_negate_all(self._old))

    def _add_deficit_rows(self) -> None:
        """Add `deficit`, and the rows (5) to (7)."""
        model = self._model
        lots = model.lots
        max_minimum = self._min_lot.max(axis=1, keepdims=True) + self._zeros
        deficit = model.add_lot_columns("deficit", self._zeros, unit=self._unit)
        minus_next_deficit = Terms(lots[:, :-1], deficit[:, 1:], -1.0)
        remaining_deficit = [Terms(lots, deficit), *_negate_all(self._old)]

        minimum = Terms(lots, self._starts, self._min_lot)
        self._add_quantity_rows([minimum, *_negate_all(self._new), minus_next_deficit])  # (5)
        self._add_quantity_rows([*remaining_deficit, minus_next_deficit])  # (6)
        self._add_quantity_rows(
            [*remaining_deficit, Terms(lots, model.setups, max_minimum)], max_minimum
        )

        carried_in = (terms.flatten() for terms in model.carried_in)
        allowed = [
            Terms(lot, column, -max_minimum.flat[lot] * sign) for lot, column, sign in carried_in
        ]
        self._add_quantity_rows([Terms(lots, deficit), *allowed])  # (7)
        first_minimum = Terms(lots[:, 0], self._continues[:, 0], self._min_lot[:, 0])
        self._add_quantity_rows([first_minimum, Terms(lots[:, 0], deficit[:, 0], -1.0)])

    def _add_quantity_rows(self, terms: list[Terms], side: FloatArray | None = None) -> None:
        """Add a <= row for each lot, in quantity units. The default right-hand side is 0."""
        self._model.builder.add_rows(terms, self._zeros if side is None else side, unit=self._unit)

    def _find_starts(self, evaluation: PlanEvaluation) -> BoolArray:
        return self._find_productive_campaigns(evaluation, with_setup=True)

    def _find_initial_campaigns(self, evaluation: PlanEvaluation) -> BoolArray:
        return self._find_productive_campaigns(evaluation, with_setup=False)

    def _find_productive_campaigns(self, evaluation: PlanEvaluation, with_setup: bool) -> BoolArray:
        """Return the mask, as routes x periods, of the starts of campaigns with production."""
        plant = self._model.instance.plant
        starts = np.zeros(self._zeros.shape, dtype=bool)
        routes = zip(plant.route_machine.tolist(), plant.route_item.tolist(), strict=True)
        for route, (m, i) in enumerate(routes):
            for campaign in find_campaigns(evaluation, m, i, self._min_lot[route]):
                if campaign.has_setup == with_setup:
                    starts[route, campaign.start] = campaign.has_production
        return starts


def _negate_all(families: list[Terms]) -> list[Terms]:
    return [terms.negate() for terms in families]


class Campaign(NamedTuple):
    """One campaign of a plan.

    Attributes:
        start: Its first period.
        has_setup: False for the state in which the machine starts.
        has_production: Whether its production is nonzero.
        deficit: Its shortfall from its minimum, if it has production.
    """

    start: int
    has_setup: bool
    has_production: bool
    deficit: float


class _CampaignLots(NamedTuple):
    """A campaign's exclusive production, and the lot that it shares with the next campaign."""

    start: int
    has_setup: bool
    exclusive: float
    shared: float


def find_campaigns(
    evaluation: PlanEvaluation, machine: int, item: int, min_lot: FloatArray
) -> list[Campaign]:
    """Return an item's campaigns on a machine, splitting shared lots for the fewest deficits.

    `min_lot` has a value per period. It is optimal to give the next campaign either as much of a
    shared lot as possible or nothing, so only these two splits are tracked.
    """
    splits: dict[float, list[Campaign]] = {0.0: []}  # by the quantity passed to the next campaign
    for lots in _group_lots(evaluation, machine, item):
        minimum = float(min_lot[lots.start])
        candidates = []
        for received, earlier in splits.items():
            quantity = received + lots.exclusive
            if quantity <= FEASIBILITY_TOLERANCE * minimum:
                candidates.append(
                    (lots.shared, [*earlier, Campaign(lots.start, lots.has_setup, False, 0.0)])
                )
            missing = max(minimum - quantity, 0.0)
            deficit = (
                missing - lots.shared
                if missing - lots.shared > FEASIBILITY_TOLERANCE * minimum
                else 0.0
            )
            campaigns = [*earlier, Campaign(lots.start, lots.has_setup, True, deficit)]
            candidates += [(max(lots.shared - missing, 0.0), campaigns), (0.0, campaigns)]

        min_deficit_count = min(_count_deficits(campaigns) for _, campaigns in candidates)
        best = {
            passed_on: campaigns
            for passed_on, campaigns in candidates
            if _count_deficits(campaigns) == min_deficit_count
        }
        splits = {passed_on: best[passed_on] for passed_on in (min(best), max(best))}
    return splits[min(splits)]


def _count_deficits(campaigns: list[Campaign]) -> int:
    return sum(campaign.deficit > 0 for campaign in campaigns)


def _group_lots(evaluation: PlanEvaluation, machine: int, item: int) -> list[_CampaignLots]:
    set_up = evaluation.setups[machine, item]
    carried_in = (
        np.zeros_like(set_up)
        if evaluation.carried_in is None
        else evaluation.carried_in[machine, item]
    )
    groups: list[_CampaignLots] = []
    for t, quantity in enumerate(evaluation.production[machine, item].tolist()):
        if carried_in[t] and not groups:
            groups.append(_CampaignLots(t, False, 0.0, 0.0))
        if carried_in[t] and set_up[t]:
            groups[-1] = groups[-1]._replace(shared=quantity)
            groups.append(_CampaignLots(t, True, 0.0, 0.0))
        elif carried_in[t]:
            groups[-1] = groups[-1]._replace(exclusive=groups[-1].exclusive + quantity)
        elif set_up[t]:
            groups.append(_CampaignLots(t, True, quantity, 0.0))
    return groups
