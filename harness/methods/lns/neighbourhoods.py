"""LNS neighbourhoods: selection of the free variables by label and by matrix structure."""

from collections import Counter
from typing import cast

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.mip.formulation import Formulation
from harness.mip.model import Model
from harness.mip.subproblem import EVERY_GROUP

_MAX_NONZEROS_FOR_GRAPH = 300_000  # beyond this, a traversal takes as long as a sub-MIP
_BUILT_IN_GROUPS = ("period", "stage", "item", "resource")
_PSEUDO_PERIODS = 20  # for a model without stages, assigned by column order
_INITIAL_FREE_PERIODS = 1.2  # if "periods" is the only neighbourhood: one, and part of the next

_GOLDEN_RATIO = 0.618034  # steps of this fraction cover the horizon with low discrepancy
_SECONDARY_WEIGHT = 1e-3  # of a score that only breaks ties
_RANDOM_WEIGHT = 1e-9  # of the random score that breaks all remaining ties
# A block is about twice as long in items as in periods. Its shape is drawn from this lognormal.
_BLOCK_SHAPE = (0.7, 0.4)
_RELAXATION_BLOCK_STRETCH = 2  # the "relaxation" block has fewer periods and more items
_DIFFERENCE_OFFSET = 0.1  # so that a variable equal to its LP value can be freed too

_LINK_PROBABILITY = 0.7  # that items are freed with their parents and components
_LINK_DEPTH = 2  # in levels of the bill of materials
_MAX_LINK_DISTANCE = 0.03  # between the keys of linked items, which range from 0 to 1
_RESOURCE_PROBABILITY = 0.5  # otherwise, that a resource's items are freed together
_RESOURCE_WEIGHT = 10  # of a resource's key, against an item's
_GROUP_BLOCK_SHAPE = (0.0, 0.5)  # as `_BLOCK_SHAPE`, for any other grouping


_SHORT_ROW_NONZEROS = 50
_MAX_CENTRES = 3


class ConstraintGraph:
    """The bipartite variable-constraint graph of a model.

    Attributes:
        choice: Each integer variable's group. The variables of a purely integer equation, such as
            "one item in this slot", form a group, since freeing only some is of little use.
        chain: Larger groups, such as a line's slots, connected by short rows with several integer
            variables.
    """

    def __init__(self, model: Model) -> None:
        self._integer = np.flatnonzero(model.integer)
        self._pattern = csr_array(model.matrix != 0).astype(np.float64)
        nonzero_counts = np.diff(self._pattern.indptr)
        integer_counts = self._pattern @ model.integer
        self.choice = self._find_components(
            (integer_counts == nonzero_counts) & (model.row_lower == model.row_upper)
        )
        self.chain = self._find_components(
            (integer_counts > 1) & (nonzero_counts < _SHORT_ROW_NONZEROS)
        )
        self._graph = _build_bipartite_graph(diags_array(np.sqrt(nonzero_counts)) @ self._pattern)

    def sample_distances(self, rng: np.random.Generator) -> FloatArray:
        """Return each variable's distance from a few random ones. Denser rows are longer edges."""
        centres = rng.choice(self._integer, rng.integers(_MAX_CENTRES) + 1)
        distance = dijkstra(self._graph, indices=centres, min_only=True)[self._integer]
        is_reached = np.isfinite(distance)
        distance[~is_reached] = distance[is_reached].max() + 1
        group_means: FloatArray = np.bincount(self.choice, distance) / np.bincount(self.choice)
        return group_means[self.choice]

    def _find_components(self, is_link: BoolArray) -> IntArray:
        _, component = connected_components(
            _build_bipartite_graph(self._pattern[is_link]), directed=False
        )
        return np.unique(component[self._integer], return_inverse=True)[1]


def _build_bipartite_graph(matrix: csr_array) -> csr_array:
    """Return the adjacency matrix whose nodes are the columns, followed by the rows."""
    return csr_array(block_array([[None, matrix.T], [matrix, None]]))


class NeighbourhoodSelector:
    """Selects free variables: each neighbourhood scores them, and the lowest scores are freed.

        periods     all items, in the periods around a centre
        items       some related items, in all periods
        block       some related items, in the periods around a centre
        relaxation  a block in which the variables that differ from the relaxation come first
        nearby      the variables nearest to a few random ones in the `ConstraintGraph`
        by NAME     some groups of a label or of that graph, in the periods around a centre

    Args:
        formulation: Provides the model, the variables' groups and the links between items.
        lp_values: The integer variables' values in a relaxation, or None if none was solved.
        rng: Randomises each selection.
        is_user_model: Whether to add the neighbourhoods based on user labels and on the matrix.

    Attributes:
        names: The neighbourhoods that apply to the model.
        variable_count: The number of variables that count toward a neighbourhood's size.
        initial_size: The initial neighbourhood size, or None for the default.
    """

    def __init__(
        self,
        formulation: Formulation,
        lp_values: FloatArray | None,
        rng: np.random.Generator,
        is_user_model: bool,
    ) -> None:
        self._lp_values = lp_values
        self._rng = rng
        self._call_counts = Counter[str]()
        self._links = formulation.linked_items
        self._period = formulation.groups["period"]
        count = len(self._period)
        if self._period.max() <= 0:
            self._period = np.arange(count) * _PSEUDO_PERIODS // count
        self._item = formulation.groups.get("item", np.arange(count))
        self._resource = formulation.groups.get("resource", np.zeros(count, dtype=np.int64))

        # Only the variables of one item and one period count toward a neighbourhood's size. The
        # others, such as changeovers, are free wherever their period has a free variable.
        self._is_counted = (self._item != EVERY_GROUP) & (self._period != EVERY_GROUP)
        if not self._is_counted.any():
            self._is_counted[:] = True
        self.variable_count = int(self._is_counted.sum())

        self.initial_size = None
        self._groupings: dict[str, IntArray] = {}
        if (
            self.variable_count < count / 2
        ):  # a few items over many periods would free all the others
            self.names = ["periods"]
            self.initial_size = (
                _INITIAL_FREE_PERIODS * self.variable_count / (self._period.max() + 1)
            )
            return

        self.names = ["periods", "items", "block"]
        if lp_values is not None:
            self.names.append("relaxation")
        if is_user_model:
            self._add_user_model_neighbourhoods(formulation)

    def _add_user_model_neighbourhoods(self, formulation: Formulation) -> None:
        groups = formulation.groups
        groupings = {
            f"by label {name}": groups[name] for name in groups if name not in _BUILT_IN_GROUPS
        }
        if formulation.model.matrix.nnz <= _MAX_NONZEROS_FOR_GRAPH:
            self._graph = ConstraintGraph(formulation.model)
            self.names.append("nearby")
            groupings |= {"by choice": self._graph.choice, "by chain": self._graph.chain}
        for name, group in groupings.items():
            if 1 < len(np.unique(group)) < len(group):
                self._groupings[name] = group
                self.names.append(name)

    def select_free(self, neighbourhood: str, size: int, values: FloatArray) -> BoolArray:
        """Return a mask of about `size` variables to free. `values` are the incumbent's."""
        score = self._compute_scores(neighbourhood, values)
        score = score + _RANDOM_WEIGHT * self._rng.random(len(score))
        score[~self._is_counted] = np.inf
        highest_free_score = np.partition(score, size)[size]
        is_free = score <= highest_free_score

        free_periods = self._period[is_free]
        periods_touched = [*free_periods, *(free_periods + 1), EVERY_GROUP]
        also_free = np.isin(self._period, periods_touched) & ~self._is_counted
        return cast(BoolArray, is_free | also_free)

    def _compute_scores(self, neighbourhood: str, values: FloatArray) -> FloatArray:
        """Score the integer variables. Each call advances the neighbourhood's centre period."""
        if neighbourhood == "nearby":
            return self._graph.sample_distances(self._rng)
        periods = int(self._period.max()) + 1
        self._call_counts[neighbourhood] += 1
        centre = self._call_counts[neighbourhood] * _GOLDEN_RATIO % 1
        distance = np.abs((self._period + 0.5) / periods - centre)
        if neighbourhood in self._groupings:
            group = self._groupings[neighbourhood]
            groups = group.max() + 1
            stretch = self._rng.lognormal(*_GROUP_BLOCK_SHAPE)
            rank = self._rng.permutation(groups)[group] / groups
            return cast(FloatArray, np.maximum(distance * stretch, rank))

        rank = self._sample_item_ranks()
        if neighbourhood == "periods":
            return cast(FloatArray, distance + _SECONDARY_WEIGHT * rank)
        if neighbourhood == "items":
            return rank + _SECONDARY_WEIGHT * distance
        if neighbourhood == "block":
            stretch = self._rng.lognormal(*_BLOCK_SHAPE)
            return cast(FloatArray, np.maximum(distance * stretch, rank))

        assert self._lp_values is not None
        difference = np.abs(self._lp_values - values)
        block = np.maximum(_RELAXATION_BLOCK_STRETCH * distance, rank / _RELAXATION_BLOCK_STRETCH)
        return cast(FloatArray, block / (difference + _DIFFERENCE_OFFSET))

    def _sample_item_ranks(self) -> FloatArray:
        """Rank each variable from 0 to 1, in a random order that keeps related items together."""
        rng = self._rng
        last_item = int(np.max(self._links or 0, initial=self._item.max()))
        item_key = rng.random(last_item + 2)  # the last key is that of EVERY_GROUP

        if self._links and rng.random() < _LINK_PROBABILITY:
            self._cluster_linked_items(item_key)
            key = item_key[self._item]
        else:
            resource_key = rng.random(int(self._resource.max()) + 1)
            key = item_key[self._item]
            if rng.random() < _RESOURCE_PROBABILITY:
                key += resource_key[self._resource] * _RESOURCE_WEIGHT

        distinct, rank = np.unique(key, return_inverse=True)
        return rank / len(distinct)

    def _cluster_linked_items(self, item_key: FloatArray) -> None:
        """Lower each item's key to just above the least key among its parents and components."""
        parents, components = np.array(self._links).T
        for _ in range(_LINK_DEPTH):
            previous_key = item_key.copy()
            for items, neighbours in ((parents, components), (components, parents)):
                distance = _MAX_LINK_DISTANCE * self._rng.random(len(items))
                np.minimum.at(item_key, items, previous_key[neighbours] + distance)
