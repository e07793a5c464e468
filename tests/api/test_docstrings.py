"""Every public name explains its parameters and results, with an example that runs."""

import doctest
import inspect
import re
import shutil
from dataclasses import fields, is_dataclass

import pytest

import harness

PAPER_NAMES = ("reproduce", "Reproduction", "Verdict")


def run_examples(name):
    (examples,) = doctest.DocTestFinder(recurse=False).find(
        getattr(harness, name), name, globs={"harness": harness}
    )
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 0) == (0, True)


@pytest.fixture(scope="module")
def shared_directory(tmp_path_factory):
    """The examples share a directory, so that most of them start no cluster."""
    return tmp_path_factory.mktemp("examples")


@pytest.mark.long
@pytest.mark.xdist_group("docstrings")
@pytest.mark.parametrize("name", [name for name in harness.__all__ if name not in PAPER_NAMES])
def test_docstring_example_runs(name, shared_directory, monkeypatch):
    monkeypatch.chdir(shared_directory)
    run_examples(name)


@pytest.mark.long
@pytest.mark.xdist_group("paper")
@pytest.mark.parametrize("name", PAPER_NAMES)
def test_docstring_example_runs_on_the_papers_results(name, reproduced):
    shutil.copytree(reproduced, "results")
    run_examples(name)


@pytest.mark.parametrize("name", sorted(set(harness.__all__) - {"HarnessError"}))
def test_docstring_documents_parameters_and_result(name):
    member = getattr(harness, name)
    text = inspect.getdoc(member)
    names = (
        [f.name for f in fields(member)]
        if is_dataclass(member)
        else inspect.signature(member).parameters
    )
    assert [n for n in names if n[0] != "_" and not re.search(rf"(?m)^    \**{n}: ", text)] == []
    assert inspect.isclass(member) or "\nReturns:\n" in text
