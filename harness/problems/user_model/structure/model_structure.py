"""The combined structure that is detected in one model."""

import numpy as np

from harness.base.arrays import FloatArray, IntArray
from harness.mip.model import Model
from harness.problems.problem import Columns
from harness.problems.user_model.structure.balance_rows import BalanceRows
from harness.problems.user_model.structure.changeover_rows import ChangeoverRows, find_choice_rows
from harness.problems.user_model.structure.path_cuts import PathCuts
from harness.problems.user_model.structure.setup_rows import SetupRows
from harness.problems.user_model.structure.sourcing import Sourcing, extract_sourcing


class ModelStructure:
    """The setup, balance and changeover rows of a model, given its integer variables' stages.

    Attributes:
        model: The reformulation. It has the same columns, and the same optimum for any fixed values
            of the integer variables.
        big_m_tightened_model: The same, but with the original changeover rows.
    """

    def __init__(self, model: Model, stage: IntArray) -> None:
        stage_of_column = np.zeros(len(model.cost), dtype=np.int64)
        stage_of_column[model.integer] = stage
        self._setups = SetupRows(model)
        self._balances = BalanceRows(model, self._setups, stage_of_column)
        self.big_m_tightened_model, self._tightened_count = self._setups.tighten_big_m()
        self._changeovers = ChangeoverRows(self.big_m_tightened_model)
        self.model = self._changeovers.build_flow_model()

    def create_path_cuts(self) -> PathCuts | None:
        """Return the separator of (l,S) inequalities, or None where they would be ineffective."""
        return PathCuts(self._balances.build_chains(), self._setups) if self._has_cuts else None

    @property
    def _has_cuts(self) -> bool:
        """Whether cuts help. With changeovers, the LP keeps fractional setups at no cost."""
        return bool(self._balances.count and not self._changeovers.count)

    def build_sourcing(self) -> Sourcing | None:
        """Return the facility location view, if the model has that form apart from capacities."""
        if not self._balances.count:
            return None
        return extract_sourcing(self.model, self._setups, self._balances)

    def build_trivial_values(self) -> FloatArray:
        """Return integer values: each choice row's first option, and the rest at upper bounds."""
        model = self.model
        choices = find_choice_rows(model).sorted_indices()
        values = np.where(np.isfinite(model.upper), model.upper, model.lower.clip(min=0))
        values[choices.indices] = 0.0
        values[choices.indices[choices.indptr[:-1][np.diff(choices.indptr) > 0]]] = 1.0
        return np.floor(values[model.integer])

    def tabulate_rows(self) -> Columns:
        """Return a table of each row type's count, and of how `auto` uses it."""
        balances = self._balances
        cuts = f"adds (l,S) cuts for {balances.items:,} item(s)" if self._has_cuts else ""
        kinds = {
            "setup": (self._setups.count, f"lowers {self._tightened_count:,} of their M"),
            "balance": (balances.count, cuts),
            "changeover": (self._changeovers.count, "writes them as a flow"),
        }
        return {
            "recognised": [f"{kind} rows" for kind in kinds],
            "count": [count for count, _ in kinds.values()],
            "what auto does": [use if count else "" for count, use in kinds.values()],
        }
