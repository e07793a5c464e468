"""An LP solver in exact rational arithmetic, as a reference for extreme magnitudes."""

from math import inf

from gmpy2 import mpq


def to_rational(column_index):
    """Convert a number to the rational of its decimal form, so that 0.1 + 0.2 is 0.3."""
    return mpq(repr(column_index)) if isinstance(column_index, float) else mpq(column_index)


def solve_lp(costs, rows):
    """Return the minimum of costs @ x over x >= 0, or inf, and a minimiser. Costs must be >= 0.

    A row is a mapping from columns to coefficients, and the side that their sum may not exceed.
    This is the dual simplex method, with Bland's rule against cycling.
    """
    column_index = {column: j for j, column in enumerate(costs)}
    reduced = {column_index[column]: cost for column, cost in costs.items()}
    tableau, sides, basis = [], [], []
    for terms, side in rows:
        slack = len(column_index) + len(tableau)
        known = {
            column_index[column]: mpq(a)
            for column, a in terms.items()
            if a and column in column_index
        }
        tableau.append({**known, slack: mpq(1)})
        sides.append(side)
        basis.append(slack)

    objective = 0
    while negative := [k for k, side in enumerate(sides) if side < 0]:
        leaving = min(negative, key=basis.__getitem__)
        row = tableau[leaving]
        ratios = [(reduced.get(j, 0) / -a, j) for j, a in row.items() if a < 0]
        if not ratios:
            return inf, None
        _, entering = min(ratios)
        pivot = row[entering]
        row = tableau[leaving] = {j: a / pivot for j, a in row.items()}
        sides[leaving] /= pivot
        basis[leaving] = entering
        objective += _eliminate(reduced, row, entering) * sides[leaving]
        for k, other in enumerate(tableau):
            if k != leaving:
                sides[k] -= _eliminate(other, row, entering) * sides[leaving]
    basic = dict(zip(basis, sides, strict=True))
    return objective, {column: basic.get(j, 0) for column, j in column_index.items()}


def _eliminate(target, row, column):
    """Subtract the multiple of `row` that takes `column` out of `target`. Returns the multiple."""
    factor = target.get(column, 0)
    if factor:
        for j, a in row.items():
            target[j] = target.get(j, 0) - factor * a
            if not target[j]:
                del target[j]
    return factor
