"""The aggregated formulation with (l,S) inequalities on echelon stock."""

import math

from harness.base.arrays import FloatArray
from harness.mip.formulation import Cuts
from harness.problems.lot_sizing.formulations.aggregated import Aggregated
from harness.problems.lot_sizing.formulations.echelon_inequalities import EchelonInequalities
from harness.problems.lot_sizing.instance import Instance
from harness.problems.problem import ModelChoice


class Echelon(Aggregated):
    """`Aggregated`, with `EchelonInequalities` as cuts that tighten its relaxation."""

    support = EchelonInequalities.support
    adds_cuts = True
    cuts_integer_solutions = False

    def __init__(self, instance: Instance, choice: ModelChoice) -> None:
        super().__init__(instance, choice)
        self.cut_rounds = choice.cut_rounds or math.inf
        self._span = choice.cut_span or instance.periods
        self._added: set[tuple[int, int, bytes]] = set()  # since the last solution that needed none

    def separate(self, columns: FloatArray) -> Cuts | None:
        violated = self.inequalities.find_violated(columns, self._span)
        cuts = [cut for cut in violated if cut.key not in self._added]
        if not cuts:
            self._added.clear()
            return None
        self._added.update(cut.key for cut in cuts)
        return self.inequalities.build_rows(cuts)

    @classmethod
    def estimate_base_size(cls, instance: Instance) -> tuple[int, int]:
        # The number of cuts is not known in advance; one per pair of periods suffices in practice.
        columns, rows = super().estimate_base_size(instance)
        return columns, rows + instance.size * instance.periods
