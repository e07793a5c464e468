"""A run's id changes with all that its function can reach, and with nothing else."""

import pickle
import subprocess
import sys
from types import ModuleType

import pytest

import harness
from harness.studies.grid.expansion import Grid
from harness.user_code import object_graph
from harness.user_code.code_objects import CodeObject
from tests.support import needs_gurobi
from tests.user_code.sources import SOURCES, substitute_number

INSTANCE = {"periods": 12, "demand": 10, "setup_cost": 80}
PERIODIC_LOTS = "[10 * K * (t % K == 0) for t in range(12)]"


@pytest.fixture
def define_function(monkeypatch, tmp_path):
    """Return a function that executes a source as a notebook would, and returns its `f`."""

    def define(source, number=2):
        module = ModuleType("notebook")
        module.__file__ = str(tmp_path / "notebook.py")
        monkeypatch.setitem(sys.modules, "notebook", module)
        exec(compile(substitute_number(source, number), "notebook.py", "exec"), vars(module))
        return module.f

    return define


def compute_id(function):
    return CodeObject.from_function(function, "f").id


@pytest.mark.parametrize("kind", SOURCES)
def test_id_and_pickle_cover_every_reachable_value(define_function, kind):
    two, again, four = (
        CodeObject.from_function(define_function(SOURCES[kind], n), "f") for n in (2, 2, 4)
    )
    assert two.id == again.id != four.id
    assert (four.load_function()(), four.untraceable_reason) == (4, None)


def test_id_is_unchanged_by_pickling(define_function):
    for kind, source in SOURCES.items():
        function = define_function(source)
        first_id = compute_id(function)
        assert compute_id(function) == first_id, kind


def test_pickled_functions_run_in_another_process(define_function, write):
    pickles = {
        kind: CodeObject.from_function(define_function(SOURCES[kind], 4), "f").pickled
        for kind in SOURCES
    }
    path = write("functions.pickle", pickle.dumps(pickles))
    script = """
import pickle, sys
for kind, content in pickle.load(open(sys.argv[1], "rb")).items():
    assert pickle.loads(content)() == 4, kind
    print(kind)
"""
    output = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert output.splitlines() == list(SOURCES)


def test_function_in_a_file_may_have_undefined_annotations(write):
    source = """
        from typing import TYPE_CHECKING

        lazy import numpy as np

        if TYPE_CHECKING:
            from harness import Instance

        def rule(instance: Instance, k: int = 1):
            return np.array(instance.demand[0])
    """
    path = write("typed.py", source)
    assert harness.solve(periods=4, demand=1, setup_cost=5, name=f"{path}:rule").cost == 20


def test_function_in_a_script_may_use_a_lazy_import(write):
    script = """
        import harness
        lazy import numpy as np

        def rule(instance):
            return np.array(instance.demand[0])

        instance = harness.Instance(demand=[1, 2], setup_cost=5)
        print(harness.solve(instance, name=rule, exact=False).cost)
    """
    assert float(subprocess.check_output([sys.executable, write("script.py", script)])) == 10


def test_id_covers_namespace_package(define_function, write, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    ids = []
    for number in (2, 2, 4):
        write("own/inner/values.py", f"K = {number}")
        source = "import own.inner.values\ndef f(): return own.inner.values.K"
        ids.append(compute_id(define_function(source)))
        for name in ("own", "own.inner", "own.inner.values"):
            del sys.modules[name]
    assert ids[0] == ids[1] != ids[2]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def f(instance): return globals()['K']", "globals"),
        ("def f(instance): return eval('K')", "eval"),
        ("import sys\ndef f(instance): return sys.modules['x'].K", "sys.modules"),
    ],
)
def test_untraceable_function_gets_random_id_and_message(define_function, source, cause):
    grids = [Grid({"instance": INSTANCE, "method": define_function(source)}) for _ in range(2)]
    first, again, second = (next(grid.iter_runs()).id for grid in (grids[0], *grids))
    assert first == again != second
    (note,) = grids[0].instance_factory.notes
    assert f"it uses {cause}. So every launch computes its runs again" in note


def test_id_of_mutually_referring_classes_takes_linear_time(define_function, monkeypatch):
    def build_source(count):
        class_names = ", ".join(f"C{k}" for k in range(count))
        classes = (f"class C{k}:\n def m(self): return {class_names}, @\n" for k in range(count))
        return "".join(classes) + "def f(): return C0"

    visits, method = [], object_graph.ObjectGraph.get_components
    monkeypatch.setattr(
        object_graph.ObjectGraph, "get_components", lambda *a: visits.append(None) or method(*a)
    )
    ids = [compute_id(define_function(build_source(30), number)) for number in (2, 2, 4)]
    assert ids[0] == ids[1] != ids[2]
    assert len(visits) < 3 * 25_000  # by all paths, there would be 30 factorial


@needs_gurobi
def test_pickle_omits_global_with_the_name_of_an_attribute(define_function):
    function = define_function("""
import gurobipy as gp
model = gp.Model(env=gp.Env(params={"OutputFlag": 0}))
model.setObjective(model.addVar(vtype="B", name="y"))
def f(instance): return [0] * len(instance.model.cost)
""")
    assert harness.solve(function.__globals__["model"], name=function).status == "ok"


@pytest.mark.slow
def test_sweep_recomputes_changed_function(define_function):
    costs = []
    for interval in (2, 4):
        rule = define_function(f"def f(instance):\n K = f.interval\n return {PERIODIC_LOTS}")
        rule.interval = interval
        harness.run({"instance": INSTANCE, "method": rule}, workers=1, quiet=True)
        costs += harness.load(latest=True)["cost"].tolist()
    assert costs == [540, 420]
