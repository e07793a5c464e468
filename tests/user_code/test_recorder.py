"""A run's record becomes stale when one of its dependencies changes, and only then."""

import json
import multiprocessing
import os
import pickle
import shutil
import sqlite3
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from harness.user_code import fingerprints, recorder
from harness.user_code.fingerprints import RecordChecker, load_hash_key
from harness.user_code.hooks import start_recording
from harness.user_code.references import References

# An audit hook cannot be removed, so each recording needs a process, and forking one is quickest.
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")

IMPORTS = "import functools, importlib, os, runpy, subprocess, tempfile\nfrom pathlib import Path\n"


def call_in_child(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(function, *arguments).result()


def load_codes(references):
    return pickle.dumps([References().get_code(reference) for reference in references])


def run_codes(pickled_codes, declared_paths):
    dependency_recorder = recorder.DependencyRecorder(load_hash_key())
    start_recording(dependency_recorder)
    records = []
    for code in pickle.loads(pickled_codes):
        with code.record_execution(declared_paths):
            code.load_function()()
        records.append(dependency_recorder.finish_run())
    return records


def record_runs(*references, declared_paths=None):
    """Run the functions in turn in one process, as a runner does, and return their records."""
    time.sleep(0.02)  # a file that is newer than a program's start counts as its output
    return call_in_child(run_codes, call_in_child(load_codes, references), declared_paths)


def get_stale_reason(record, directory=None):
    functions = dict.fromkeys(json.loads(record), ("f", directory or Path.cwd()))
    return RecordChecker().get_stale_reason(record, functions)


@pytest.fixture(autouse=True)
def _extend_search_paths(monkeypatch, tmp_path):
    for name in ("src", "site-packages"):
        (tmp_path / name).mkdir()
        monkeypatch.syspath_prepend(tmp_path / name)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)


@pytest.fixture
def record_twice(write):
    """Return a function that records two runs of a statement, which follows a preamble."""

    def record(statement, preamble="", **options):
        write("rule.py", f"{IMPORTS}{preamble}\ndef f():\n    {statement}\n")
        return record_runs("rule.py:f", "rule.py:f", **options)

    return record


def assert_stale_after(change, records, expected):
    assert [get_stale_reason(record) for record in records] == [None] * len(records)
    change()
    for record in records:
        assert expected in (get_stale_reason(record) or "")


@pytest.mark.parametrize(
    ("statement", "preamble"),
    [
        ("Path('k.py').read_text()", ""),
        ("Path(__file__).with_name('k.py').read_bytes()", ""),
        ("pass", "K = open('k.py').read()"),
        ("read()", "@functools.cache\ndef read(): return open('k.py').read()"),
        ("numpy.loadtxt('k.py')", "import numpy"),
        ("open('k.py', 'r+').read()", ""),
        ("os.chdir(os.path.dirname(__file__) + '/src'); open('../k.py')", ""),
        ("runpy.run_path('k.py')", ""),
        (
            "spec.loader.exec_module(importlib.util.module_from_spec(spec))",
            "spec = importlib.util.spec_from_file_location('k', 'k.py')",
        ),
        (
            "ThreadPoolExecutor().submit(Path('k.py').read_text).result()",
            "from concurrent.futures import ThreadPoolExecutor",
        ),
        ("import k", "import sys; sys.path.append(os.path.dirname(__file__) + '/src/..')"),
        ("subprocess.run(['cat', 'k.py'])", ""),
        ("subprocess.run(['echo', '--config=../k.py'], cwd='src')", ""),
        ("os.system('true && cat < k.py > log 2>&1')", ""),
    ],
)
def test_record_covers_file(record_twice, write, statement, preamble):
    write("k.py", "1")
    write("__init__.py", "")  # so that k.py is not sent as a sibling
    assert_stale_after(lambda: write("k.py", "4"), record_twice(statement, preamble), "k.py'")


@pytest.mark.parametrize(
    "statement",
    [
        "Path('data/k').exists()",
        "os.path.isfile('data/k')",
        "list(Path('data').glob('*'))",
        "try: open('data/k')\n    except OSError: pass",
    ],
)
def test_record_covers_absence_of_file(record_twice, write, statement):
    write("data/other", "")
    assert_stale_after(lambda: write("data/k", "4"), record_twice(statement), "data")


def test_record_covers_sqlite_database(record_twice):
    def create_table():
        with closing(sqlite3.connect("k.db")) as connection:
            connection.execute("CREATE TABLE t (k)")

    Path("k.db").touch()
    records = record_twice("sqlite3.connect('k.db').close()", "import sqlite3")
    assert_stale_after(create_table, records, "'k.db'")


@pytest.mark.parametrize(
    "statement",
    [
        "subprocess.run(['solver'], env={**os.environ, 'A': '1'})",
        "subprocess.run([Path('bin/solver')])",
        "subprocess.run(['./solver'], cwd='bin')",
        "subprocess.run('echo 1 | bin/solver', shell=True)",
        "os.system('solver')",
    ],
)
def test_record_covers_program(record_twice, write, statement):
    write("bin/solver", "#!/bin/sh\n").chmod(0o700)
    records = record_twice(statement)
    assert_stale_after(lambda: write("bin/solver", "#!/bin/sh\n#"), records, "solver', which")


@pytest.mark.parametrize("initial_value", ["1", None])
@pytest.mark.parametrize(
    ("statement", "preamble"),
    [
        ("os.getenv('K')", ""),
        ("b'K' in os.environb", ""),
        ("pass", "from os import environ\nK = environ.get('K')"),
        ("os.environ.setdefault('K', '2')", ""),
        ("os.path.expandvars('$K')", ""),
    ],
)
def test_record_covers_variable(record_twice, monkeypatch, statement, preamble, initial_value):
    if initial_value:
        monkeypatch.setenv("K", initial_value)
    records = record_twice(statement, preamble)
    assert_stale_after(lambda: monkeypatch.setenv("K", "4"), records, "variable 'K'")


def test_record_of_variable_cannot_be_tested_without_the_key(record_twice, monkeypatch, tmp_path):
    monkeypatch.setenv("PIN", "secret-pin")
    record, _ = record_twice("os.environ['PIN']")
    assert "secret-pin" not in record
    assert get_stale_reason(record) is None

    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "other-user"))
    monkeypatch.setattr(fingerprints, "load_hash_key", load_hash_key.__wrapped__)
    assert "recorded by another user" in get_stale_reason(record)
    (key_file,) = (tmp_path / "other-user" / "harness").iterdir()
    assert key_file.stat().st_mode & 0o777 == 0o600
    assert load_hash_key.__wrapped__() == key_file.read_bytes()


@pytest.mark.parametrize("is_namespace", [True, False])
@pytest.mark.parametrize(
    "source",
    [
        "import own.inner.values\ndef f(): pass",
        "lazy from own.inner.values import K\ndef f(): return K",
        "def f():\n from own.inner import values",
        "def f():\n from own.inner.forward import K",
        "import importlib\ndef f(): importlib.import_module('.values', 'own.inner')",
        "def f(): exec('import own.inner.values')",
    ],
)
def test_record_covers_module_that_an_earlier_run_imported(write, source, is_namespace):
    write("src/own/inner/values.py", "K = 1")
    write("src/own/inner/forward.py", "from .values import K")
    if not is_namespace:
        write("src/own/__init__.py", "")
    write("first.py", "from own.inner import forward\ndef f(): pass")
    write("second.py", source)
    records = record_runs("first.py:f", "second.py:f")
    assert_stale_after(lambda: write("src/own/inner/values.py", "K = 4"), records, "values")


def test_record_covers_failed_import(record_twice, write):
    records = record_twice("pass", "try: import fast\nexcept ImportError: pass")
    assert_stale_after(lambda: write("src/fast.py", ""), records, "module 'fast'")


def test_record_covers_file_that_a_shared_module_has_cached(write):
    write("k", "1")
    write("src/shared.py", "import functools\nread = functools.cache(lambda: open('k').read())")
    write("first.py", "import shared\ndef f(): shared.read()")
    write("second.py", "from shared import read\ndef f(): read()")
    assert_stale_after(lambda: write("k", "4"), record_runs("first.py:f", "second.py:f"), "'k'")


def test_record_omits_dependencies_of_unrelated_function(write):
    for name in "ab":
        write(name, "1")
        write(f"src/own/{name}.py", f"import numpy\nnumpy.loadtxt('{name}')")
        write(f"rule_{name}.py", f"from own import {name}\ndef f(): pass")
    first, second = record_runs("rule_a.py:f", "rule_b.py:f")
    write("a", "4")
    write("src/own/a.py", "")
    assert get_stale_reason(first)
    assert get_stale_reason(second) is None


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("rules-1.dist-info/METADATA", "Name: rules\nVersion: 2"),
        ("local_wheel-1.dist-info/RECORD", "local_wheel.py,sha256=new,1"),
        ("bare/core.py", "K = 4"),
    ],
)
def test_record_covers_installed_packages(record_twice, write, name, text):
    files = {
        "heura/__init__.py": "import local_wheel, bare",
        "rules-1.dist-info/METADATA": "Name: rules\nVersion: 1",
        "rules-1.dist-info/RECORD": "heura/__init__.py,,",
        "local_wheel.py": "",
        "local_wheel-1.dist-info/METADATA": "Name: local_wheel\nVersion: 1",
        "local_wheel-1.dist-info/RECORD": "local_wheel.py,sha256=old,1",
        "local_wheel-1.dist-info/direct_url.json": "{}",
        "bare/__init__.py": "from .core import K",
        "bare/core.py": "K = 1",
    }
    for path, content in files.items():
        write(f"site-packages/{path}", content)
    sys.path[:] = [path for path in sys.path if not path.startswith(sys.prefix)]  # for speed
    records = record_twice("import heura")
    assert_stale_after(lambda: write(f"site-packages/{name}", text), records, "the module")


@pytest.mark.parametrize(
    "statement",
    [
        "Path('out').write_text(str(os.urandom(8))); Path('out').read_text()",
        "os.path.exists('log'); print(1, file=open('log', 'a'))",
        "subprocess.run(['dd', 'if=/dev/urandom', 'of=out', 'count=1']); open('out', 'rb')",
        "subprocess.run(['touch', name := os.urandom(8).hex()]); open(name); os.remove(name)",
        "with tempfile.TemporaryDirectory() as d: os.system(f'date > {d}/x'); open(f'{d}/x')",
        "with tempfile.NamedTemporaryFile() as file: subprocess.run(['cat', file.name])",
    ],
)
def test_record_omits_outputs_of_the_run(record_twice, statement):
    first, second = record_twice(statement)
    assert get_stale_reason(first) is get_stale_reason(second) is None
    assert '"file"' not in second


def test_record_is_stale_if_file_changes_during_the_run(record_twice, write):
    write("k", "1")
    for record in record_twice("k = Path('k').read_text(); Path('k').write_text('4')"):
        assert "the file 'k'" in get_stale_reason(record)


@pytest.mark.parametrize("name", ["k", "../data/k"])
def test_record_follows_a_copied_project(write, tmp_path, name):
    write(f"a/methods/{name}", "1")
    write("a/methods/rule.py", f"{IMPORTS}def f(): open(Path(__file__).parent / {name!r})")
    Path("link").symlink_to("a/methods")
    (record,) = record_runs("link/rule.py:f")
    directory = shutil.copytree(tmp_path / "a", tmp_path / "b") / "methods"
    assert get_stale_reason(record, directory) is None
    write(f"b/methods/{name}", "4")
    assert get_stale_reason(record, directory)


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("dict(os.environ)", "reads all environment variables"),
        ("os.waitpid(os.fork() or os._exit(0), 0)", "child processes"),
        ("os.system('$SHELL -c true')", "'$SHELL' cannot be located"),
        ("subprocess.run(['touch', 'k'])", "k, which changed meanwhile"),
    ],
)
def test_record_is_unverifiable_unless_files_are_declared(record_twice, write, statement, expected):
    write("k", "")
    reason = get_stale_reason(record_twice(statement)[0])
    assert expected in reason
    assert "`dependencies`" in reason
    assert get_stale_reason(record_twice(statement, declared_paths=frozenset())[0]) is None


def test_record_size_is_limited(record_twice, write, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_RECORDED_DEPENDENCIES", 2)
    paths = frozenset(str(write(name, "")) for name in "abc")
    statement = "[open(name) for name in 'abc']"
    assert "over 2 dependencies" in get_stale_reason(record_twice(statement)[0])
    assert get_stale_reason(record_twice(statement, declared_paths=paths)[0]) is None


@pytest.mark.parametrize(
    "record",
    ["", "[]", '{"id": 1}', '{"id": {"file": {"k": 1}}}', '{"id": {"x": {}}}', '{"other": {}}'],
)
def test_checker_rejects_malformed_or_unknown_record(record):
    assert "cannot be verified" in RecordChecker().get_stale_reason(record, {"id": ("f", None)})


def test_checker_imports_nothing_and_opens_no_pipe(write):
    write("src/own/__init__.py", "open('imported', 'w')")
    write("src/own/core.py", "")
    os.mkfifo("pipe")
    for entries in ({"module": {"own.core": "x"}}, {"file": {"pipe": "x"}}):
        assert "has changed" in get_stale_reason(json.dumps({"id": entries}))
    assert not Path("imported").exists()
