"""A source that picks each round from the results of the one before."""

from pathlib import Path

import pytest

import harness
from harness.execution.clusters.local import LocalSpec
from harness.execution.source import Outline, Source
from harness.execution.sweep import run_sweep
from harness.store.parquet.layout import ResultsDirectory
from harness.studies.grid.expansion import Grid


class WideningSource(Source):
    """Lengthens the window until the gap is 0. Each round also repeats the one before."""

    def __init__(self):
        self.outline = Outline("widening", "", engines={"dp"}, total=1)
        self.gaps, self.asked = [], []

    def ask(self):
        method = {"window_length": {"from": 1, "to": len(self.gaps) + 1}}
        instance = {"periods": 12, "demand": 1, "setup_cost": 12}
        self.asked = list(Grid({"instance": instance, "method": method}).iter_runs())
        return self.asked

    def tell(self, results):
        rows = results([run.id for run in self.asked], ["gap"])
        self.gaps = [rows[run.id]["gap"] for run in self.asked]
        self.finished = self.gaps[-1] == 0


@pytest.mark.long
def test_rounds_share_one_cluster_and_resume_from_what_is_stored(monkeypatch):
    starts = []
    start = LocalSpec.start
    monkeypatch.setattr(LocalSpec, "start", lambda spec: starts.append(1) or start(spec))

    def launch():
        source = WideningSource()
        directory = ResultsDirectory(Path("results"))
        (summary,) = run_sweep([source], directory, LocalSpec(workers=1), fail_fast=False)
        return source.gaps, summary

    gaps, summary = launch()
    instance = harness.Instance(periods=12, demand=1, setup_cost=12)
    assert len(gaps) > 1
    assert gaps == [harness.solve(instance, window_length=n + 1).gap for n in range(len(gaps))]
    assert (summary.total, summary.computed, starts) == (len(gaps), len(gaps), [1])
    again, summary = launch()
    assert (again, summary.stored, summary.computed, starts) == (gaps, len(gaps), 0, [1])
    assert [(status.total, status.estimated) for status in harness.status()] == [(len(gaps), False)]
