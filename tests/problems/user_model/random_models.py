"""Small random user models in varied notations, with near-misses for the structure detection."""

from itertools import pairwise, permutations, product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from harness.mip.model import Model
from harness.problems.user_model.model_instance import UserModel


class RandomModelBuilder:
    """Collects columns and rows. With `obfuscate`, rows are randomly scaled and negated."""

    def __init__(self, seed, obfuscate=True):
        self.random = np.random.default_rng(seed)
        self._is_obfuscated = obfuscate
        self._columns = []
        self._rows = []

    def draw_bool(self, probability):
        return self.random.random() < probability

    def add_column(self, cost=0.0, lower=0.0, upper=np.inf, stage=None):
        """Add a column, which is integer if it has a stage."""
        self._columns.append((cost, lower, upper, stage is not None, stage or 0))
        return len(self._columns) - 1

    def add_binary(self, cost, stage):
        return self.add_column(cost, upper=1.0, stage=stage)

    def add_row(self, terms, lower=-np.inf, upper=np.inf, may_scale=True):
        factor = (
            self.random.choice([1, 1, -1, 0.5 if may_scale else 1]) if self._is_obfuscated else 1
        )
        sides = sorted([factor * lower, factor * upper])
        self._rows.append(([(column, factor * a) for column, a in terms], *sides))

    def build_instance(self, maximize=False):
        cost, lower, upper, integer, stage = map(np.array, zip(*self._columns, strict=True))
        matrix = np.zeros((len(self._rows), len(cost)))
        for row, (terms, _, _) in enumerate(self._rows):
            for column, coefficient in terms:
                matrix[row, column] += coefficient
        _, row_lower, row_upper = zip(*self._rows, strict=True)
        model = Model(
            cost=cost * (-1.0 if maximize else 1.0),
            lower=lower.astype(float),
            upper=upper.astype(float),
            integer=integer,
            matrix=csr_array(matrix),
            row_lower=np.array(row_lower, float),
            row_upper=np.array(row_upper, float),
            maximize=maximize,
            names=[f"v{column}" for column in range(len(cost))],
        )
        return UserModel(model, stage[integer])


def generate_lot_sizing(seed):
    """Generate a model with six setups, over items or sites, and random features."""
    builder = RandomModelBuilder(seed)
    draw = builder.random.integers
    sites, periods = [(1, 6), (2, 3), (3, 2)][seed % 3]
    are_levels = builder.draw_bool(0.3)  # and not sites with transfers
    big_m = builder.random.choice([25, 1e4])
    cells = list(product(range(sites), range(periods)))
    setup = {(s, t): builder.add_binary(draw(5, 40), t) for s, t in cells}
    lot = {
        cell: builder.add_column(draw(0, 3), lower=-2 * builder.draw_bool(0.05)) for cell in cells
    }
    terms = {cell: [(lot[cell], builder.random.choice([1, 1, 0.8]))] for cell in cells}

    for s, t in cells:
        setup_terms = [(setup[s, t], -big_m)]
        if t and builder.draw_bool(0.2):  # the previous period's setup also allows production
            setup_terms.append((setup[s, t - 1], -big_m))
        builder.add_row([(lot[s, t], 1), *setup_terms], upper=3 * builder.draw_bool(0.1))
        if builder.draw_bool(0.15):
            builder.add_row([(lot[s, t], 1), (setup[s, t], -9)], lower=0)

        stock = builder.add_column(
            draw(1, 4), builder.random.choice([0, 0, 0, 0, 1, -2]), draw(8, 60)
        )
        terms[s, t].append((stock, -1))
        if t + 1 < periods:
            terms[s, t + 1].append((stock, builder.random.choice([1, 1, 1, 1, 0.9, 1.2])))
        if t + 1 < periods and builder.draw_bool(0.3):
            backlog = builder.add_column(draw(2, 6))
            terms[s, t].append((backlog, 1))
            terms[s, t + 1].append((backlog, -1))
        if builder.draw_bool(0.3):  # a purchase, a sale or a fixed receipt
            kind = [(9, 0, np.inf, 1), (-4, 0, 5, -1), (0, 3, 3, 1)][draw(3)]
            terms[s, t].append((builder.add_column(*kind[:3]), kind[3]))

    for (source, target), t in product(permutations(range(sites), 2), range(periods)):
        if not are_levels:
            transfer = builder.add_column(draw(1, 3))
            terms[source, t].append((transfer, -1))
            terms[target, t].append((transfer, 1))
        elif source == target + 1:
            terms[source, t].append((lot[target, t], -1))
    for cell in cells:
        demand = draw(-2, 9)
        builder.add_row(terms[cell], demand, demand, may_scale=builder.draw_bool(0.1))
    for t in range(periods * builder.draw_bool(0.7)):
        load = [(lot[s, t], 1) for s in range(sites)] + [(setup[s, t], 2) for s in range(sites)]
        builder.add_row(load, upper=draw(10, 16) * sites)
    return builder.build_instance(maximize=builder.draw_bool(0.3))


def generate_changeovers(seed):
    """Generate a line with a few slots. Some rows only resemble changeover rows."""
    builder = RandomModelBuilder(seed)
    draw = builder.random.integers
    items, slots = [(2, 3), (3, 2)][seed % 2]
    on = [[builder.add_binary(draw(0, 9), t) for _ in range(items)] for t in range(slots)]
    for slot in on:
        builder.add_row(
            [(column, 1) for column in slot], 1 - builder.draw_bool(0.1), 1 + builder.draw_bool(0.1)
        )

    time = []
    for before, after in pairwise(on):
        for i, j in product(range(items), repeat=2):
            for _ in range(
                builder.random.choice([0, 1, 1, 1, 2]) if i != j else builder.draw_bool(0.2)
            ):
                change = builder.add_column(
                    draw(-1, 9), 0.5 * builder.draw_bool(0.05), builder.random.choice([1, 1, 2])
                )
                builder.add_row([(before[i], 1), (after[j], 1), (change, -1)], upper=1)
                time.append((change, draw(1, 4)))
    if time and builder.draw_bool(0.3):
        builder.add_row(time[:2], lower=1)
    builder.add_row(time, upper=draw(3, 12))
    return builder.build_instance(maximize=builder.draw_bool(0.3))


def generate_multi_site(seed, items, sites, periods, initial_stock=60):
    """Generate a multi-site model with transfers, tight capacities and a very large big-M."""
    builder = RandomModelBuilder(seed, obfuscate=False)
    draw = builder.random.integers
    cells = list(product(range(items), range(sites), range(periods)))
    setup = {cell: builder.add_binary(draw(100, 400), cell[2]) for cell in cells}
    lot = {cell: builder.add_column(draw(1, 3)) for cell in cells}
    stock = {cell: builder.add_column(1) for cell in cells}
    sent = {
        (i, s, t, to): builder.add_column(1) for i, s, t in cells for to in range(sites) if to != s
    }
    for i, s, t in cells:
        terms = [(lot[i, s, t], 1), (stock[i, s, t], -1)]
        terms += [(stock[i, s, t - 1], 1)] if t else []
        for other in set(range(sites)) - {s}:
            terms += [(sent[i, other, t, s], 1), (sent[i, s, t, other], -1)]
        demand = draw(10, 50) - initial_stock * (i == s == t == 0)
        builder.add_row(terms, demand, demand)
        builder.add_row([(lot[i, s, t], 1), (setup[i, s, t], -1e5)], upper=0)
    for s, t in product(range(sites), range(periods)):
        load = [term for i in range(items) for term in ((lot[i, s, t], 1), (setup[i, s, t], 5))]
        builder.add_row(load, upper=50 * items)
    return builder.build_instance()


def solve_with_scipy(model, values=None, relaxed=False):
    """Return scipy's minimised objective and solution, with the integers fixed at any `values`."""
    lower, upper = model.lower.copy(), model.upper.copy()
    if values is not None:
        lower[model.integer] = upper[model.integer] = values
    result = milp(
        -model.cost if model.maximize else model.cost,
        constraints=LinearConstraint(model.matrix, model.row_lower, model.row_upper),
        integrality=model.integer & (values is None and not relaxed),
        bounds=Bounds(lower, upper),
        options={"mip_rel_gap": 0},
    )
    return (result.fun, result.x) if result.success else (np.inf, None)
