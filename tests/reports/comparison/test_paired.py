import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import harness
from harness.store.parquet.files import write_file
from harness.store.parquet.schema import SCHEMAS
from tests.support import run_cli


def rewrite_columns(directory, grid, **columns):
    """As another machine, or another release, might have stored it."""
    (path,) = directory.glob(f"runs/{grid}/*")
    table = pq.read_table(path)
    for name, change in columns.items():
        field = table.schema.field(name)
        values = pa.array(change(table[name].to_numpy()), field.type)
        table = table.set_column(table.schema.get_field_index(name), field, values)
    write_file(path.parent, table.cast(SCHEMAS["runs"]), [path])


@pytest.mark.long
def test_two_grids_pair_by_instance_and_shared_settings(results, tmp_path):
    comparison = harness.compare("narrow", "wide")
    costs = harness.load(grid=["narrow", "wide"], ties="early").pivot(
        index="instance_id", columns="grid", values="cost"
    )
    assert comparison.differing == {"window_length": (["1"], ["6"])}
    assert (len(comparison.pairs), comparison.unpaired["side"].tolist()) == (6, ["B"] * 6)
    assert comparison.better == (costs["wide"] < costs["narrow"]).sum() > 0
    assert sorted(comparison.pairs["change"]) == pytest.approx(
        sorted(costs["wide"] / costs["narrow"] - 1)
    )

    printed = run_cli(
        "compare", "wide", "narrow", "--fail-on-regression", cwd=tmp_path, exit_code=1
    ).stdout
    assert f"{comparison.better} worse" in printed
    assert "unpaired: 6 in A, 0 in B" in printed
    assert (
        "0 worse" in run_cli("compare", "wide", "wide", "--fail-on-regression", cwd=tmp_path).stdout
    )


@pytest.mark.long
def test_compare_of_two_directories_matches_worked_statistics(results, tmp_path):
    for grid in results.glob("*/*"):
        if grid.name != "narrow":
            shutil.rmtree(grid)
    other = shutil.copytree(results, tmp_path / "other")
    rewrite_columns(
        other,
        "narrow",
        cost=lambda cost: cost * (1 + np.arange(1, 7) / 100),
        seconds=lambda seconds: seconds * [1, 1, 1, 4, 4, 4],
        cpu=lambda cpu: ["abacus"] * 6,
    )
    comparison = harness.compare(results, other)
    assert (comparison.better, comparison.equal, comparison.worse) == (0, 0, 6)
    assert comparison.cost_p_value == pytest.approx(2 / 2**6)  # six of six on one side
    # The logarithms are ln 2 -+ ln 2, so their standard error is ln 2 / sqrt(5); t is 2.5706.
    margin = 2 ** (2.5706 / 5**0.5)
    assert (comparison.time_ratio, *comparison.time_interval) == pytest.approx(
        (2, 2 / margin, 2 * margin), rel=1e-4
    )
    assert list(comparison.surroundings) == ["cpu"]


@pytest.mark.long
def test_compare_counts_a_failed_run_as_a_regression(results):
    doomed = next(s.grid for s in harness.status() if s.grid.startswith("doomed"))
    comparison = harness.compare("narrow", doomed)
    assert (comparison.worse, comparison.time_ratio) == (6, None)
    assert harness.compare(doomed, "narrow").better == 6


@pytest.mark.long
def test_compare_explains_that_nothing_pairs(results):
    harness.run("fig5")
    with pytest.raises(harness.InputError, match="no run of fig5 pairs"):
        harness.compare("fig5", "wide")


@pytest.mark.long
def test_compare_pairs_methods_that_lack_the_differing_parameter(tmp_path):
    def grid(ties):
        methods = [{"window_length": [1, 2], "ties": ties}, {"name": "eoq"}]
        instance = {"periods": 50, "demand": 1, "setup_cost": 2}
        return {"name": ties, "instance": instance, "method": methods}

    harness.run(grid("best"), grid("worst"))
    comparison = harness.compare("best", "worst")
    assert (len(comparison.pairs), len(comparison.unpaired)) == (3, 0)
    assert comparison.worse > 0


@pytest.mark.long
def test_fail_on_regression_rejects_an_unfinished_sweep(results, tmp_path):
    other = shutil.copytree(results, tmp_path / "other")
    shutil.rmtree(other / "runs" / "narrow")
    printed = run_cli(
        "compare", results, other, "--fail-on-regression", cwd=tmp_path, exit_code=1
    ).stdout
    assert "6 of its runs are still to be done" in printed


@pytest.mark.xdist_group("reports")
def test_compare_of_two_settings_averages_their_replicates(directory):
    comparison = harness.compare("replicates:lot-for-lot", "replicates:own.py:noisy", directory)
    pairs = comparison.pairs.set_index("instance")
    assert pairs["cost_b"].to_dict() == pytest.approx({"periods 6": 118 / 3, "periods 12": 236 / 3})
    assert (comparison.better, comparison.instances, comparison.cost_p_value) == (2, 2, 0.5)


@pytest.mark.xdist_group("reports")
def test_compare_tests_once_per_instance_when_a_side_has_several_settings(directory):
    comparison = harness.compare("seeds:silver-meal", "seeds", directory)
    assert comparison.instances == 6
    with pytest.raises(harness.InputError, match="matches 2 settings"):
        harness.compare("seeds:relax-and-fix", "seeds", directory)
