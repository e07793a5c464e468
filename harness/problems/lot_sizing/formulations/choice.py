"""The formulations by name, and the choice among them."""

from harness.base.errors import InputError, suggest_choice
from harness.problems.lot_sizing.data.plant import CHANGEOVER_KEYS
from harness.problems.lot_sizing.formulations.aggregated import Aggregated
from harness.problems.lot_sizing.formulations.aggregated_ls import AggregatedLS
from harness.problems.lot_sizing.formulations.base import LotSizingFormulation
from harness.problems.lot_sizing.formulations.echelon import Echelon
from harness.problems.lot_sizing.formulations.facility_location import FacilityLocation
from harness.problems.lot_sizing.formulations.shortest_path import ShortestPath
from harness.problems.problem import BigM, ModelChoice, Traits

FORMULATIONS: dict[str, type[LotSizingFormulation]] = {
    "aggregated": Aggregated,
    "aggregated-ls": AggregatedLS,
    "echelon": Echelon,
    "facility-location": FacilityLocation,
    "shortest-path": ShortestPath,
}
_MAX_ARCS = 200_000  # beyond this, a strong relaxation costs more than it saves


class LotSizingTraits(Traits):
    """The traits of a lot-sizing instance, from which its formulation and big-M are chosen."""

    def resolve_choice(self, choice: ModelChoice) -> ModelChoice:
        name = choice.formulation or self._choose_default()
        self._validate_formulation(name)

        default_big_m: BigM = "remaining" if self.items == 1 else "tight"
        resolved = ModelChoice(name, choice.big_m or default_big_m)
        if FORMULATIONS[name].adds_cuts:
            return resolved._replace(cut_span=choice.cut_span, cut_rounds=choice.cut_rounds)
        return resolved

    def choose_for_exact_solve(self, choice: ModelChoice) -> ModelChoice:
        return _fill_defaults(choice, self._choose_strong())

    def choose_smallest(self, choice: ModelChoice) -> ModelChoice:
        return _fill_defaults(choice, "aggregated")

    def choose_strongest(self, choice: ModelChoice) -> ModelChoice:
        name = self._choose_strong()
        if name != "facility-location":
            name = self._choose_if_supported("echelon")
        return _fill_defaults(choice, name)

    def _choose_default(self) -> str:
        # With changeovers, the aggregated LP relaxation is very weak.
        has_changeovers = any(key in self.features for key in CHANGEOVER_KEYS)
        return self._choose_strong() if has_changeovers else "aggregated"

    def _validate_formulation(self, name: str) -> None:
        if name not in FORMULATIONS:
            hint = suggest_choice(name, FORMULATIONS)
            raise InputError(f"there is no formulation {name!r}. {hint}", "formulation")
        feature = self._find_unsupported(name)
        if feature:
            supported = [other for other in FORMULATIONS if not self._find_unsupported(other)]
            hint = (
                f"Use {' or '.join(supported)}." if supported else "Nor can any other formulation."
            )
            raise InputError(f"{name} cannot express {feature}. {hint}", "formulation")

    def _choose_strong(self) -> str:
        """Return the formulation with the best bound, or `aggregated` if that is too large."""
        arcs = self.items * self.periods**2 / 2
        if arcs > _MAX_ARCS:
            return "aggregated"
        if "bill_of_materials" in self.features:
            return self._choose_if_supported("echelon")
        if self.items == 1 and "capacity" in self.features:
            return self._choose_if_supported("aggregated-ls")
        return self._choose_if_supported("facility-location")

    def _choose_if_supported(self, name: str) -> str:
        """Return `name` if that formulation supports the instance, and else `aggregated`."""
        return "aggregated" if self._find_unsupported(name) else name

    def _find_unsupported(self, name: str) -> str | None:
        """Return the first feature that the named formulation cannot express, or None."""
        return FORMULATIONS[name].support.find_unsupported(self.features)


def _fill_defaults(choice: ModelChoice, formulation: str) -> ModelChoice:
    """Return `choice` with this formulation and the tight big-M, unless it names others."""
    return choice._replace(
        formulation=choice.formulation or formulation, big_m=choice.big_m or "tight"
    )
