"""Changing any number changes the instance, unless the user ignored it."""

import csv
import random
import re
from pathlib import Path

import pytest

import harness
from tests.io.tabular.examples import EXAMPLES
from tests.io.tabular.support import (
    build_workbook,
    expand_lines,
    fill_suggested_line,
    get_error,
    get_id,
    read_source,
    save_workbook,
)
from tests.support import parametrize_seeds

NUMBER = re.compile(r"\d+(\.\d+)?")
# The errors that a changed number may give, since it is a label or must agree with another number.
EXPECTED_ERRORS = re.compile(
    "follows a gap|start a new year|has no row of demand|has no machine|does not follow from|"
    "Make them agree|would not be used|is not written like|has no year|"
    "has several numbers beside it|has no setup_cost for period|scrap must be a fraction"
)
IGNORED_COLUMNS = {"a bill with numbered parts and an index": [(4, 0)]}
IGNORED_ROWS = {"a record for each item": (2, 6), "a calendar that is longer than the demand": (6,)}
EXTRAS = ["Budget,5000", "Page: 7", ",,,,,,,,23", "colour,weight / pink,17 / blue,19"]


def save_as_text(rows):
    with Path("plant.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return Path("plant.csv")


def save_as_workbook(rows):
    cells = [[float(c) if NUMBER.fullmatch(c) else c or None for c in row] for row in rows]
    return save_workbook(build_workbook(Sheet=cells))


def read_outcome(path, keys):
    """Return what distinguishes an instance, or None for one of the expected errors."""
    try:
        instance = read_source(path, **keys)
    except harness.InputError as error:
        if not EXPECTED_ERRORS.search(str(error)):
            raise
        return None
    return instance.id, instance.names


@pytest.mark.parametrize("seed", parametrize_seeds(1, 6))
@pytest.mark.parametrize("name", EXAMPLES)
def test_changing_a_number_changes_the_instance(name, seed):
    text, keys, _ = EXAMPLES[name]
    rng = random.Random(f"{name} {seed}")
    save = save_as_workbook if seed % 2 else save_as_text
    rows = list(csv.reader(expand_lines(text).splitlines()))
    before = read_outcome(save(rows), keys)
    assert before is not None

    cells = [(r, c) for r, row in enumerate(rows) for c, x in enumerate(row) if NUMBER.fullmatch(x)]
    unchanged = []
    for r, c in cells:
        changed = [list(row) for row in rows]
        changed[r][c] = f"{float(rows[r][c]) + rng.randint(100, 900):g}"
        if read_outcome(save(changed), keys) == before:
            unchanged.append((r, c))
    ignored = [cell for cell in cells if cell[0] in IGNORED_ROWS.get(name, ())]
    assert unchanged == IGNORED_COLUMNS.get(name, ignored)


@pytest.mark.long
@pytest.mark.parametrize("seed", parametrize_seeds(1, 8))
@pytest.mark.parametrize("name", [name for name, (_, keys, _) in EXAMPLES.items() if not keys])
def test_adding_a_number_stops_the_read_until_it_is_ignored(name, seed):
    text, _, expected = EXAMPLES[name]
    rng = random.Random(f"{name} {seed}")
    text = f"{rng.choice(EXTRAS)} // {text}"
    keys = fill_suggested_line(get_error(text), "ignore")
    assert read_source(text, **keys).id == get_id(**expected)


@pytest.mark.parametrize("cell", ["R$ 7.88", "₹500", "3 boxes", "2026-01-05"])
def test_number_in_an_unknown_unit_stops_the_read_until_it_is_ignored(cell):
    text = f"period,demand,extra / 1,5,{cell} / 2,6,{cell}"
    keys = fill_suggested_line(get_error(text), "ignore")
    assert keys == {"columns": {"ignore": ["extra"]}}
    assert read_source(text, **keys).id == get_id(demand=[5, 6])
