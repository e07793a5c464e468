"""The instances of `make bench-quality`, with their time limits and targets."""

from pathlib import Path
from typing import NamedTuple

STUDIES = Path(__file__).parent.parent / "grids" / "studies"
GENERATED = {"generator": "multi-item", "time_between_orders": 3, "setup_time": 20}
# Only an item and a period, as a model often has. The examples' builders know more labels.
LINES = {"builder": f"{STUDIES}/lines.py:lines", "stages": r"on_(?P<item>\d+)_\d+_(?P<stage>\d+)_"}
PLANTS = {
    "builder": f"{STUDIES}/plants.py:plants",
    "stages": r"setup_(?P<item>\d+)_\d+_(?P<stage>\d+)",
}

# The constants of `auto` were set on other seeds, and on no public files but these.
TUNING_HALF = {"G53", "G69", "G0061111", "G0061211", "G0065111", "K0021111", "K8021211"}
TUNING_HALF |= {f"SET1/{number:02}" for number in (1, 5, 9, 11, 13)}
TUNING_HALF |= {"Data1-15-15-0.6-0.5-100-100-100-0", "P1", "P7", "AAA00_12_6_120"}


class Case(NamedTuple):
    """A line of a table.

    Attributes:
        name: What the table calls it.
        instance: A grid's instance keys.
        seconds: The time limit of `auto` and of the peers.
        target: For the mean gap of `auto`. None is to be no worse than `mip`.
        published: A table of the costs to measure against, and the column that holds them.
        mip_seconds: The time limit of `mip`, if it gets more.
        has_peers: Whether the peers run too.
    """

    name: str
    instance: dict
    seconds: int
    target: float | None
    published: tuple[Path, str] | None = None
    mip_seconds: int | None = None
    has_peers: bool = True


def iter_generated_cases():
    """Yield the generated instances, whose gap is to the bound that `auto` proves."""
    for items, periods, utilization, seconds, target in (
        (100, 24, 0.85, 3, 0.015e-2),
        (500, 52, 0.85, 5, 0.0015e-2),
        (500, 52, 0.92, 30, 0.04e-2),
        (3000, 52, 0.88, 30, 0.005e-2),
    ):
        size = {"items": items, "periods": periods, "utilization": utilization}
        name = f"{items:,} x {periods}, {utilization}"
        yield Case(name, GENERATED | size | {"seed": 1}, seconds, target, has_peers=False)

    for items, periods, feature, keys, utilization, target in (
        (500, 52, "backlog", {"backlog_cost": 5}, 0.9, 0.03e-2),
        (200, 26, "8 machines", {"machine_count": 8}, 0.8, 0.15e-2),
        (200, 26, "carry-over", {"carry_over": True}, 0.85, 0.3e-2),
        (200, 26, "4 levels", {"levels": 4, "resource_count": 6}, 0.8, 5e-2),
        (60, 12, "changeovers", {"changeovers": True, "machine_count": 3}, 0.75, 5e-2),
    ):
        size = {"items": items, "periods": periods, "utilization": utilization}
        name = f"{items} x {periods}, {feature}, {utilization}"
        yield Case(name, GENERATED | size | keys | {"seed": 5}, 20, target)


def iter_public_cases(data):
    """Yield the sets of public files in the directory `data`."""

    def select_files(*patterns):
        return {"file": [path for pattern in patterns for path in sorted(data.glob(pattern))]}

    study = (data / "lines/values.csv", "study_best_600s")
    yield Case("lines", LINES | select_files("lines/P*.txt"), 60, 0.0, study)
    best_known = (data / "multi-plant/values.csv", "best_known")
    for size, seconds, target in (("2_60", 30, 1e-2), ("4_60", 60, 1e-2), ("6_120", 60, 2e-2)):
        name = f"AAA00_12_{size}"
        yield Case(
            name, PLANTS | select_files(f"multi-plant/{name}.dat"), seconds, target, best_known
        )

    trigeiro = select_files(*(f"trigeiro/G{number}.DAT" for number in (53, 57, 62, 69, 72)))
    optima = (Path(__file__).with_name("trigeiro-optima.csv"), "optimum")
    yield Case("Trigeiro", trigeiro, 10, 0.02e-2, optima)
    class_c = select_files("tempelmeier-derstroff/PROBC/*.TMP")
    yield Case("Tempelmeier-Derstroff C", class_c, 10, None, mip_seconds=100)
    first_set = select_files("multilsb/SET1/*/demand.txt")
    yield Case("MULTILSB SET1", first_set, 60, 0.05e-2, (data / "multilsb/values.csv", "value"))
    sequenced = select_files("james-almada-lobo/Data1-?5-15-*")
    yield Case("James and Almada-Lobo", sequenced, 20, None, mip_seconds=200, has_peers=False)
