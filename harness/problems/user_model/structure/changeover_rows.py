"""Detection of changeover rows, v >= a + b - 1, and their tighter flow reformulation.

Let a and b be binaries from two set partitioning rows A and B. If only this row bounds the
changeover v from below, then v = a b in some optimal solution, for any values of the binaries. So

    b - (sum of the a in A that have no v with b)  <=  sum over A of v  <=  b,

and the same with a and b exchanged. Together they imply the row that they replace.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from harness.base.arrays import IntArray
from harness.mip.implied_bounds import to_inequalities
from harness.mip.model import Model
from harness.problems.user_model.structure.setup_rows import find_binaries

_NO_CHOICE = -1


class ChangeoverRows:
    """The changeover rows of a model.

    Attributes:
        count: The number of changeover rows.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._choices = find_choice_rows(model)
        row, column = self._choices.tocoo().coords
        self._choice_of = np.full(len(model.cost), _NO_CHOICE)
        self._choice_of[column] = row

        rows = to_inequalities(model)
        is_one_sided = np.isinf(model.row_lower) | np.isinf(model.row_upper)
        has_three = np.diff(rows.matrix.indptr) == 3
        candidates = np.flatnonzero(has_three & (rows.side > 0) & is_one_sided[rows.origin])
        triples = rows.matrix[candidates].sorted_indices()
        coefficients = triples.data.reshape(-1, 3) / rows.side[candidates, None]
        order = np.argsort(coefficients, axis=1, kind="stable")
        change, before, after = np.take_along_axis(triples.indices.reshape(-1, 3), order, 1).T

        cost = -model.cost if model.maximize else model.cost
        lower_bounding_counts = (rows.matrix < 0).sum(axis=0)
        is_minimized = (
            (cost >= 0) & (model.lower == 0) & (model.upper >= 1) & (lower_bounding_counts == 1)
        )
        choice_by_column = self._choice_of
        is_changeover = (
            (np.sort(coefficients, axis=1) == [-1, 1, 1]).all(axis=1)
            & is_minimized[change]
            & ~model.integer[change]
            & (np.minimum(choice_by_column[before], choice_by_column[after]) != _NO_CHOICE)
            & (choice_by_column[before] != choice_by_column[after])
        )
        _, first_of_pair = np.unique(
            [before[is_changeover], after[is_changeover]], axis=1, return_index=True
        )
        selected = np.flatnonzero(is_changeover)[first_of_pair]
        self.count = len(selected)
        self._rows = rows.origin[candidates[selected]]
        self._columns = (change[selected], before[selected], after[selected])

    def build_flow_model(self) -> Model:
        """Return the model with the flow formulation instead of the changeover rows."""
        model = self._model
        if not self.count:
            return model
        change, before, after = self._columns
        own = np.concatenate((before, after))
        other = np.concatenate((after, before))
        groups, group = np.unique([own, self._choice_of[other]], axis=1, return_inverse=True)
        binary, choice = groups

        def build_incidence(row: IntArray, column: IntArray) -> csr_array:
            return csr_array((np.ones(len(row)), (row, column)), (len(binary), len(model.cost)))

        changes = build_incidence(group.ravel(), np.tile(change, 2))
        without_change = self._choices[choice] - build_incidence(group.ravel(), other)
        identity = build_incidence(np.arange(len(binary)), binary)
        flow = csr_array(vstack([changes - identity, identity - without_change - changes]))
        flow.eliminate_zeros()

        other_rows = np.setdiff1d(np.arange(len(model.row_lower)), self._rows)
        others = replace(
            model,
            matrix=model.matrix[other_rows],
            row_lower=model.row_lower[other_rows],
            row_upper=model.row_upper[other_rows],
        )
        return others.copy_with_rows(flow, np.full(flow.shape[0], -np.inf), np.zeros(flow.shape[0]))


def find_choice_rows(model: Model) -> csr_array:
    """Return the set partitioning rows, which require exactly one of some binaries to be 1."""
    is_equation = (model.row_lower == model.row_upper) & (model.row_upper != 0)
    equations = csr_array(model.matrix[is_equation])
    row, column = equations.tocoo().coords
    equations.data = equations.data / model.row_upper[is_equation][row]
    is_other_entry = (equations.data != 1) | ~find_binaries(model)[column]
    return csr_array(equations[np.bincount(row, is_other_entry, equations.shape[0]) == 0])
