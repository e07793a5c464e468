"""MPS and LP files must be read as their writers intend."""

import bz2
import io
import json
import lzma
import subprocess
import sys
import zipfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pytest

import harness
from harness.studies.grid.expansion import Grid
from tests.io.models import writers
from tests.support import PUBLIC, needs_gurobi, needs_public_data

SEEDS = 40
SMALL = (
    "Minimize\n obj: 3 a + 5 b\nSubject To\n c: a + b >= 4\nBounds\n a <= 3\nGeneral\n a b\nEnd\n"
)
FIXED = """\
NAME          SPACES
ROWS
 N  THE COST
 G  ROW 1
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    LOT A     THE COST           3.0   ROW 1              1.0
    LOT B     THE COST           5.0   ROW 1              1.0
    MARKER    'MARKER'                 'INTEND'
RHS
              ROW 1              4.0
BOUNDS
 UP BND       LOT A              3.0
 PL BND       LOT B
ENDATA
"""


def solve_cost(source, **keys):
    return harness.solve(source, name="mip", engine="highs", exact=False, **keys).cost


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "library", [pytest.param("gurobipy", marks=needs_gurobi), "highspy", "pyomo", "pulp"]
)
def test_random_models_keep_their_optimum_in_memory_and_exported(library):
    for seed in range(SEEDS):
        spec = writers.draw_model(seed)
        model, expected = getattr(writers, f"write_{library}")(spec, "model")
        assert {name: solve_cost(name) for name in expected} == pytest.approx(expected), seed
        if model is not None:
            assert solve_cost(model) == pytest.approx(writers.enumerate_optimum(spec)), seed


@pytest.mark.long
@pytest.mark.parametrize("library", ["linopy", "mip", "ortools"])
def test_random_models_exported_by_a_subprocess_keep_their_optimum(library):
    if not find_spec(library):
        pytest.skip(f"{library} is not installed")
    subprocess.run([sys.executable, writers.__file__, library, str(SEEDS)], check=True)
    for seed, expected in enumerate(json.loads(Path("expected.json").read_text())):
        sense = {"sense": "max"} if writers.draw_model(seed)["maximize"] else {}
        costs = {
            name: solve_cost(name, **(sense if name.endswith("gz") else {})) for name in expected
        }
        assert costs == pytest.approx(expected), seed


def compress_zip(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("models/small.lp", content)
    return packed.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        FIXED,
        *(pack(SMALL.encode()) for pack in (bz2.compress, lzma.compress, compress_zip)),
        "min 3a+5b st a+b>=4 bounds 3>=a\nint a b\nend".replace(" st", "\nst").replace(
            " bounds", "\nbounds"
        ),
        SMALL.replace("a + b >= 4", "2 a + b - a => 4\n d: >= -1\n e: 9 >= a + b >= 1"),
        SMALL.replace("3 a", "\\* two\nlines *\\ a + 2 a").replace("End", "Semi-Continuous\nEnd"),
        SMALL.replace(" b", " bin").replace(" a bin", " a\n bin"),
        SMALL.replace(">= 4", "+ 1e-17 z >= 4"),
    ],
    ids=lambda content: None if isinstance(content, str) else "packed",
)
def test_read_accepts_equivalent_spellings_and_compression(write, content):
    assert solve_cost(write("small", content)) == 14


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL.replace("a + b >=", "a b >="), "line 4: expected .*, but found 'b'"),
        (SMALL.replace(">= 4", ">= b"), "line 4: expected a number"),
        (SMALL.replace(">= 4", ">= 4 b"), "line 4: the right-hand side must be one number"),
        (SMALL.replace(">= 4", ">= 4,5"), "line 4: .*','"),
        (SMALL.replace("a + b >= 4", "1 <= a >= 4"), "line 4: write a range as"),
        (SMALL.replace("c: ", "c: a = 1 -> "), "line 4: '->' makes a quadratic or logical term"),
        (SMALL.replace("3 a", "3 * a"), "line 2: .* Write a coefficient as 3 x"),
        (SMALL.replace("a <= 3", "a 3"), "line 6: "),
        (SMALL.replace("End", "SOS\n s1: S1:: a:1 b:2\nEnd"), "line 10: .*logical"),
        (SMALL.replace("End", "Semi-Continuous\n a\nEnd"), "line 10: .*semi-continuous"),
        (SMALL.replace("+ b >=", "+ 1e16 b >="), r"line 4: the coefficient 1e\+16 of b"),
        (
            FIXED.replace(" A", "_A")
            .replace(" B ", "_B ")
            .replace(" B\n", "_B\n")
            .replace("E C", "E_C")
            .replace("W 1", "W_1")
            .replace("PL BND ", "PL OTHER "),
            "line 14: BOUNDS has the sets BND and OTHER",
        ),
    ],
)
def test_syntax_error_names_the_line(write, text, message):
    with pytest.raises(harness.InputError, match=f"small, {message}"):
        harness.read(write("small", text))


@needs_public_data
@pytest.mark.parametrize(
    ("name", "released_id"),
    [("pp08a", "c0353e9631a4dac0b52f087054f72e88"), ("set1ch", "86fddcc4f9aabd359adce1da2d6f125d")],
)
def test_public_models_keep_their_ids(name, released_id):
    assert harness.read(PUBLIC / "mps" / f"{name}.mps", stages=8).id == released_id


def test_stages_pattern_group_item_names_the_items(write):
    text = "max\n" + " + ".join(f"y_{i}_{t}" for i in "ab" for t in (1, 2, 3)) + "\nst\n"
    text += " 2 y_a_1 + 2 y_b_3 <= 3\nbin\n" + " ".join(
        f"y_{i}_{t}" for i in "ab" for t in (1, 2, 3)
    )
    solve = partial(harness.solve, write("m.lp", f"{text}\nend"), decomposition="item")
    result = solve(stages=r"y_(?P<item>\w)_(?P<stage>\d)", ties="late", trace=True)
    assert ([step.fixed for step in result.trace], result.cost) == ([[1], [2]], 5)
    assert solve(stages=r"y_(?P<item>\w)_(?P<stage>\d)", name="fix-and-optimize").cost == 5
    with pytest.raises(harness.InputError, match="no items to decompose by"):
        solve(stages=r"_(?P<stage>\d)")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_builder_receives_each_file_of_a_glob(write):
    write(
        "own.py",
        """
        import pulp
        def cover(path, price=2):
            model = pulp.LpProblem()
            y = getattr(model, "add_variable", pulp.LpVariable)("y", 0, None, "Integer")
            model += price * y
            model += y >= float(path.read_text())
            return model, [[y]]
    """,
    )

    def expand_runs():
        grid = {"instance": {"builder": "own.py:cover", "file": "data/*.txt", "price": 3}}
        return {run.named_instance.name: run for run in Grid(grid).iter_runs()}

    write("data/a.txt", "1.5")
    write("data/b.txt", "4")
    before = expand_runs()
    assert {
        name: solve_cost(run.named_instance.problem.instance) for name, run in before.items()
    } == {
        "a": 6,
        "b": 12,
    }
    write("data/b.txt", "4.0")
    assert [run.id == before[name].id for name, run in expand_runs().items()] == [True, False]
