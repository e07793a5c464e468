"""Names that differ only in case."""

import pandas as pd
import pytest

import harness

pytestmark = pytest.mark.long

INSTANCE = {"periods": 8, "demand": 2, "setup_cost": 9}
BOTH = {
    "name": "both",
    "vars": {"C": [4, 8], "c": [1, 2]},
    "instance": INSTANCE | {"capacity": "C", "unit_cost": "c"},
    "plots": [{"name": "p", "x": "c", "y": "capacity", "filter": "C = 8 AND c < 3"}],
    "tables": [{"name": "t", "rows": "c", "columns": "cost", "filter": {"c": 2}}],
}


def lot_for_lot(instance, Seed=7):  # noqa: N803
    return instance.demand


@pytest.fixture(scope="module")
def directory(tmp_path_factory, scheduler):
    directory = tmp_path_factory.mktemp("case")
    upper = {"name": "upper", "vars": {"T": 5}, "instance": INSTANCE, "method": lot_for_lot}
    lower = {"name": "lower", "vars": {"t": 6}, "instance": INSTANCE}
    harness.run(BOTH, upper, lower, results=directory, cluster=scheduler)
    return directory


@pytest.mark.parametrize(
    ("condition", "hint"),
    [
        ("c = 1", '"C" or "c"'),
        ("runs.C = 4", '"C" or "c"'),
        ("t = 6", '"T" or "t"'),
        ("Seed = 7", '"seed" or "Seed"'),
        ('"SEED" = 7', '"seed" or "Seed"'),
    ],
)
def test_query_rejects_an_ambiguous_name(directory, condition, hint):
    with pytest.raises(harness.InputError, match=f"SQL ignores case. Write {hint}"):
        harness.query(f"SELECT count(*) FROM runs WHERE {condition}", directory)


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ('"c" = 1', 2),
        ('"C" = 1', 0),
        ("c_ = 1", 2),
        ('"t" = 6 OR "Seed" = 7', 2),
        ("seed IS NULL AND Cost > 0", 6),
        ("\"C\" = 4 AND grid <> 'c' -- c", 2),
    ],
)
def test_quoted_name_is_case_sensitive(directory, condition, count):
    for view in ("runs", "latest"):
        sql = f"SELECT count(*) AS c FROM {view} WHERE {condition}"
        assert harness.query(sql, directory).iloc[0].item() == count


def test_load_is_case_sensitive(directory):
    rows = harness.load(directory, c=1, where="C > 4", columns=["c", "C", "unit_cost"])
    assert rows.to_dict("records") == [{"c": 1, "C": 8, "unit_cost": 1}]
    rows = harness.load(directory, grid="both")
    assert rows["c"].tolist() == rows["c_"].tolist() == rows["unit_cost"].tolist()
    assert rows["C"].tolist() == rows["capacity"].tolist()


def test_plots_tables_and_comparisons_are_case_sensitive(directory):
    harness.report(results=directory)
    points = pd.read_csv(directory / "report/both/p.csv")
    assert points[["c", "capacity"]].to_numpy().tolist() == [[1, 8], [2, 8]]
    assert pd.read_csv(directory / "report/both/t.csv")["c"].astype(str)[0] == "2"
    assert harness.compare("both", "both", directory).equal == 4


def test_redo_rejects_an_ambiguous_name(directory):
    with pytest.raises(harness.InputError, match="SQL ignores case"):
        harness.run(BOTH, results=directory, redo="c = 1")
