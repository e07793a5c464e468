"""`make test-mutation`: damage the code on which every result rests, and see if the tests notice.

It prints each surviving mutant, and then the scores. Arguments pick areas.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness.io.export.text_tables import format_markdown
from tests.support import ROOT

MIN_SCORE = 0.9
# The files that are mutated, and the tests that must notice.
AREAS = {
    "check": (
        [
            "problems/lot_sizing/validation.py",
            "problems/lot_sizing/evaluation.py",
            "problems/user_model/validation.py",
        ],
        [
            "problems/lot_sizing/test_validation.py",
            "problems/lot_sizing/features/test_plan_checks.py",
            "problems/user_model/test_validation.py",
        ],
    ),
    "gaps": (["experiment/gap_formula.py", "experiment/gaps.py"], ["experiment/test_gaps.py"]),
    "ids": (["base/identity.py", "experiment/ids.py"], ["experiment/test_ids.py"]),
    "migrations": (
        ["store/upgrade.py", "store/parquet/files.py", "store/parquet/schema.py"],
        ["store/test_upgrade.py", "store/test_files.py"],
    ),
    "loop": (["methods/relax_and_fix/loop.py"], ["methods/relax_and_fix/test_loop.py"]),
}
_SURVIVING = ("survived", "no tests")


def main():
    areas = {area: AREAS[area] for area in sys.argv[1:] or AREAS}
    with tempfile.TemporaryDirectory() as folder:
        copy_project(Path(folder), areas)
        run_mutmut(folder, "run", "--max-children=2")
        statuses = get_mutant_statuses(folder)
        survivors = [name for name, fate in statuses.items() if fate in _SURVIVING]
        print(get_mutant_diffs(folder, survivors))

    lines = []
    scores = []
    for area, (sources, _) in areas.items():
        modules = tuple(f"harness.{path.removesuffix('py').replace('/', '.')}" for path in sources)
        mutants = [name for name in statuses if name.startswith(modules)]
        killed = len(set(mutants) - set(survivors))
        scores.append(killed / len(mutants))
        lines.append([area, str(len(mutants)), str(killed), f"{scores[-1]:.1%}"])
    print(format_markdown(["area", "mutants", "killed", "score"], lines))
    sys.exit(min(scores) < MIN_SCORE)


def copy_project(copy, areas):
    """A copy of the project, with mutmut's settings."""
    for name in ("harness", "tests", "grids"):
        shutil.copytree(ROOT / name, copy / name)
    sources = [f"harness/{path}" for paths, _ in areas.values() for path in paths]
    tests = [f"tests/{path}" for _, paths in areas.values() for path in paths]
    for source in sources:
        # mutmut passes over decorated functions, and a kernel is plain Python too.
        (copy / source).write_text((ROOT / source).read_text().replace("@kernel\n", ""))
    settings = {
        "source_paths": ["harness"],
        "also_copy": ["grids"],
        "only_mutate": sources,
        "pytest_add_cli_args_test_selection": tests,
        "process_isolation": "forkserver",  # a solver's threads do not survive a fork
        "use_git_change_detection": False,
    }
    section = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    project = (ROOT / "pyproject.toml").read_text()
    (copy / "pyproject.toml").write_text(f"{project}\n[tool.mutmut]\n{section}")


def run_mutmut(folder, *arguments):
    return run_python(folder, "-m", "mutmut", *arguments)


def get_mutant_diffs(folder, mutants):
    """In one process, since each start of mutmut takes a second."""
    script = """if True:
        import sys
        from mutmut.__main__ import cli
        for name in sys.argv[1:]:
            cli(["show", name], standalone_mode=False)"""
    return run_python(folder, "-c", script, *mutants)


def run_python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def get_mutant_statuses(folder):
    lines = run_mutmut(folder, "results", "--all=true").splitlines()
    statuses = dict(line.strip().split(": ") for line in lines)
    unknown = set(statuses.values()) - {"killed", "timeout", *_SURVIVING}
    if unknown:
        sys.exit(f"Some mutants were neither killed nor spared: {sorted(unknown)}")
    return statuses


if __name__ == "__main__":
    main()
