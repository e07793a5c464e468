"""Default settings expose no cluster, no file and no licence credential."""

import json
import shutil
from pathlib import Path

import pytest
from distributed import Client, Security

import harness
from harness.base.errors import InputError
from harness.execution.clusters.cluster_file import choose_cluster
from harness.reports.config.filters import validate_filter
from tests.support import run_cli

PRIVATE_TEXT = "DUMMY-PRIVATE-TEXT"
INSTANCE = {"periods": 6, "demand": 1, "setup_cost": 3}


def find_files_with(text, directory):
    paths = (path for path in Path(directory).rglob("*") if not path.is_symlink())
    return [path for path in paths if path.is_file() and text.encode() in path.read_bytes()]


def test_local_cluster_refuses_a_client_without_its_key():
    with choose_cluster(None, None, 1).start() as running:
        running.client.wait_for_workers(1)
        info = running.client.scheduler_info()
        assert all(address.startswith("tls://") for address in info["workers"])

        host = info["address"].removeprefix("tls://")
        # The scheduler's certificate is public, but its key is not.
        other = Security.temporary()
        trusting = Security(
            tls_ca_file=running.client.security.tls_ca_file,
            tls_client_cert=other.tls_client_cert,
            tls_client_key=other.tls_client_key,
        )
        for scheme, security in (("tcp", None), ("tls", trusting)):
            with pytest.raises(OSError, match=r"Timed out|Stream is closed|closed"):
                Client(f"{scheme}://{host}", security=security, timeout=1, set_as_default=False)


def test_local_cluster_takes_any_client_with_tls_off(write):
    file = write("open.yaml", "clusters: {open: {kind: local, tls: false}}")
    with choose_cluster("open", file, 1).start() as running:
        address = running.client.scheduler_info()["address"]
        with Client(address, set_as_default=False) as client:
            assert client.submit(abs, -2).result() == 2


@pytest.fixture
def foreign(results, write):
    """Someone else's results with the grid `narrow`, beside a private file."""
    write("private/notes.txt", PRIVATE_TEXT)
    for directory in results.glob("*/*"):
        if directory.name != "narrow":
            shutil.rmtree(directory)
    return results.rename("theirs")


def edit_record(foreign, **fields):
    (path,) = foreign.glob("launches/narrow/launch-*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def test_stored_filter_reads_no_file(foreign):
    condition = "coalesce((SELECT error(content) FROM read_text('private/*.txt')), true)"
    edit_record(foreign, plots=[{"x": "seed", "filter": condition}])
    harness.merge(foreign, quiet=True)
    with pytest.raises(InputError, match="a subquery may read only runs") as error:
        harness.report()
    assert PRIVATE_TEXT not in str(error.value)
    assert not find_files_with(PRIVATE_TEXT, "results")


@pytest.mark.parametrize(
    "condition",
    [
        "seed IN (FROM 'seeds.csv')",
        "seed IN (SELECT 1 FROM runs JOIN read_csv('seeds.csv') ON true)",
        "EXISTS (WITH runs AS (FROM glob('*')) FROM runs)",
        "EXISTS (FROM (DESCRIBE 'seeds.csv'))",
        "true UNION SELECT 1 FROM query('FROM seeds.csv')",
        "true), 1 FROM read_text('seeds.csv') --",
        "true; SELECT 1",
    ],
)
def test_filter_that_reads_a_file_is_refused(condition):
    with pytest.raises(InputError, match=r"may read only|does not parse"):
        validate_filter(condition)


def test_filter_may_query_the_views(foreign):
    edit_record(foreign, plots=[{"x": "seed", "filter": "seed < (SELECT max(seed) FROM runs)"}])
    harness.report(results=foreign)
    assert "2 instance(s) over scale" in Path(foreign, "report/index.html").read_text()


def test_merge_follows_no_link_to_a_private_file(foreign):
    private = Path("private").absolute()
    (foreign / "worst-cases").symlink_to(private)
    (foreign / "set-aside/runs").mkdir(parents=True)
    (foreign / "set-aside/runs/narrow").symlink_to(private)
    harness.merge(foreign, quiet=True)
    assert not find_files_with(PRIVATE_TEXT, "results")

    (run_ids,) = foreign.glob("launches/narrow/ids-*.txt")
    run_ids.unlink()
    run_ids.symlink_to(private / "notes.txt")
    with pytest.raises(harness.HarnessError, match="is a symbolic link"):
        harness.merge(foreign, results="second", quiet=True)
    assert not find_files_with(PRIVATE_TEXT, "second")


def test_report_trusts_no_foreign_cache_and_writes_through_no_link(foreign):
    harness.report(results=foreign)
    record = foreign / "report/narrow/.drawn.json"
    cached = json.loads(record.read_text())
    cached["content"]["html"] = "<script>theirs()</script>"
    record.write_text(json.dumps(cached))
    page = Path(shutil.copytree(foreign, "received"), "report/index.html")
    page.unlink()
    page.symlink_to(Path("private/notes.txt").absolute())

    harness.report(results="received")
    assert "theirs()" not in page.read_text()
    assert Path("private/notes.txt").read_text() == PRIVATE_TEXT


@pytest.mark.parametrize(
    ("sections", "overrides"),
    [
        ({"method": {"engine": "gurobi", "solver_options": {"WLSSecret": PRIVATE_TEXT}}}, []),
        ({"exact": {"engine": "gurobi", "solver_options": {"wls_secret": PRIVATE_TEXT}}}, []),
        ({"method": {"solver_options.CloudSecretKey": PRIVATE_TEXT}}, ["name=eoq"]),
        ({}, ["engine=gurobi", f"solver_options.ServerPassword={PRIVATE_TEXT}"]),
    ],
)
def test_licence_credential_is_refused_before_anything_is_stored(write, sections, overrides):
    grid = {"instance": INSTANCE, "method": {}, **sections}
    for source in (grid, write("grid.yaml", json.dumps(grid))):
        with pytest.raises(InputError, match="is a licence credential") as error:
            harness.run(source, overrides=overrides)
        assert PRIVATE_TEXT not in str(error.value)
    assert not Path("results").exists()


def test_licence_credential_is_refused_by_solve(tmp_path):
    options = {"WLSSecret": PRIVATE_TEXT}
    with pytest.raises(InputError, match="WLSSecret is a licence credential"):
        harness.solve(harness.Instance(**INSTANCE), engine="gurobi", solver_options=options)
    done = run_cli(
        "solve", f"--set=solver_options.WLSSecret={PRIVATE_TEXT}", cwd=tmp_path, exit_code=2
    )
    assert PRIVATE_TEXT not in done.stdout + done.stderr
