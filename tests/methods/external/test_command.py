import json
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import harness
from harness.base.errors import CheckError, ProgramError
from harness.io.instance_json import encode_instance
from harness.problems.lot_sizing.features.registry import FEATURES
from tests.support import ROOT, filter_alive, wait_until

INSTANCE = harness.Instance(periods=4, demand=10, setup_cost=15)
SCRIPT = ["./method.sh", "{instance}", "{solution}"]
HIGHS = """
import sys, highspy
highs = highspy.Highs()
highs.readModel(sys.argv[1])
highs.run()
highs.writeSolution(sys.argv[2], 0)
"""


@pytest.fixture
def solve_with_script(write):
    def solve(script, **settings):
        write("method.sh", f"#!/bin/sh\n{script}\n")
        return harness.solve(INSTANCE, **{"command": SCRIPT, **settings})

    return solve


@pytest.mark.parametrize(
    "solution",
    [
        "[20, 0, 20, 0]",
        '{"plan": [[20, 0, 20, 0]]}',
        '{"plan": {"production": [20, 0, 20, 0], "setups": [1, 0, 1, 0]}}',
        "period,quantity\n1,20\n3,20",
    ],
)
def test_command_reads_each_solution_format(solve_with_script, solution):
    result = solve_with_script(f"echo '{solution}' > \"$2\"")
    assert (result.status, result.cost, result.settings["name"]) == ("ok", 50, "method.sh")


@pytest.mark.parametrize("instance_format", ["mps", "lp"])
def test_command_gets_a_model_file_and_returns_a_solver_solution(write, instance_format):
    write("solve.py", HIGHS)
    command = [sys.executable, "solve.py", "{instance}", "{solution}"]
    result = harness.solve(INSTANCE, command=command, instance_format=instance_format)
    assert (result.cost, result.settings["formulation"]) == (50, "aggregated")


@pytest.mark.parametrize("feature", FEATURES, ids=lambda feature: feature.__name__)
def test_instance_json_holds_the_arguments_of_the_same_instance(feature):
    keys = {"demand": [[0, 4, 2], [1, 2, 3]], "setup_cost": 5, "initial_stock": [1, 2]}
    instance = harness.Instance(**keys | feature.example)
    decoded = json.loads(encode_instance(instance), parse_constant=pytest.fail)
    assert decoded["holding_cost"] == instance.holding_cost.tolist()
    assert harness.Instance(**decoded).id == instance.id


def test_command_passes_values_as_text_in_a_directory_of_its_own(solve_with_script, write, capsys):
    write("data/lots.json", "[20, 0, 20, 0]")
    text = "a b; touch injected $(touch injected) {solution}"
    solve_with_script(
        'cp data/lots.json "$2"; rm data/lots.json; touch scratch; echo "$3|$4|$5"',
        command=[*SCRIPT, "{text}", "--limit={time_limit}", "{random_seed}"],
        dependencies=["data/lots.json"],
        text=text,
        time_limit=60,
    )
    assert capsys.readouterr().err == f"{text}|--limit=60|0\n"
    assert sorted(path.name for path in Path().rglob("*")) == ["data", "lots.json", "method.sh"]


def test_command_is_stopped_with_its_children_and_keeps_its_last_complete_solution(
    solve_with_script, tmp_path
):
    script = f"""
        trap '' TERM
        echo '[10, 10, 10, 10]' > "$2"
        sleep 600 & echo $! > {tmp_path}/child
        sleep 2; echo '[20, 0, 2' > "$2"; wait
    """
    result = solve_with_script(script, time_limit=2)
    assert (result.status, result.cost) == ("time_limit", 60)
    child_id = int(Path("child").read_text())
    wait_until(lambda: not filter_alive([p for p in psutil.process_iter() if p.pid == child_id]), 5)


def test_command_without_a_solution_says_so(solve_with_script):
    result = solve_with_script("true")
    assert result.status == "no_solution"
    assert result.message == "method.sh exited without a complete solution"


@pytest.mark.parametrize(
    ("script", "error", "message"),
    [
        ("echo first; echo last >&2; exit 3", ProgramError, "code 3.*\nfirst\nlast"),
        ('echo [20,0,20,0] > "$2"; kill -SEGV $$', ProgramError, "Segmentation fault"),
        ('echo [20,0,0,0] > "$2"', CheckError, "period 3"),
        ('echo [20,0, > "$2"', CheckError, "solution.json: .*line"),
        ("""echo '{"plans": []}' > "$2" """, CheckError, "unknown key 'plans'.*plan"),
    ],
)
def test_command_that_fails_is_an_error(solve_with_script, script, error, message):
    with pytest.raises(error, match=message):
        solve_with_script(script)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("command: ./method.sh", "must be a list"),
        ("command: [./method.sh, {solution}]", "quotes around braces"),
        ("command: [./method.sh]", 'needs "{solution}"'),
        ('command: [method.sh, "{solution}"]', "write ./method.sh"),
        ('command: [./other, "{solution}"]', "does not exist"),
        ('command: [./method.sh, "{solution}", "{time_limit}"]', "Give time_limit a value"),
        ('command: [./method.sh, "{solution}"], moves: 3', "unknown method key 'moves'"),
        ('command: [./method.sh, "{solution}"], replications: 3', "replications"),
        ('command: [./method.sh, "{solution}"], name: mip', "built-in method"),
        ('command: [./method.sh, "{solution}"], dependencies: [a.txt]', "a.txt is not a file"),
        ('command: [./method.sh, "{solution}"], big_m: tight', "needs a model file"),
    ],
)
def test_invalid_command_is_refused_with_its_line(write, keys, message):
    write("method.sh", "")
    write("g.yaml", f"instance: {{periods: 2, demand: 1, setup_cost: 1}}\nmethod: {{{keys}}}")
    with pytest.raises(harness.InputError, match=f"g.yaml, line 2: .*{message}"):
        harness.run("g.yaml")


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler is installed")
def test_rebuilt_program_has_only_its_own_runs_computed_again(sweep):
    def build(*flags):
        source = ROOT / "grids/methods/local_search.c"
        subprocess.run(["cc", *flags, "-o", "search", source], check=True)

    command = ["./search", "{instance}", "{solution}", "{random_seed}", "{moves}"]
    grid = {
        "instance": {"demand": {"series": [10, 10, 10, 10]}, "setup_cost": 15},
        "method": [{"command": command, "moves": [0, 50], "replications": 2}, {"name": "eoq"}],
    }
    build()
    assert sweep("results", grid).computed == 5
    assert sweep("results", grid).computed == 0
    build("-O2")
    assert sweep("results", grid).computed == 4
    rows = harness.query(
        'SELECT moves, random_seed, cost < 60, "metrics.improvements" > 0 FROM latest '
        "WHERE method = 'search' ORDER BY ALL"
    )
    expected = [[moves, seed, moves > 0, moves > 0] for moves in (0, 50) for seed in (0, 1)]
    assert rows.to_numpy().tolist() == expected
