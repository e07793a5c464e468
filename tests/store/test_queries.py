import csv
import io
import json
import os
import subprocess

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import harness
from harness.store.parquet.layout import ResultsDirectory
from harness.store.parquet.schema import SCHEMAS, replace_column
from harness.store.parquet.writer import TableWriter
from harness.store.queries import export
from harness.store.queries.database import Database
from tests.stores import SEEDS, rewrite_file
from tests.support import COMMAND, MARKUP_TEXT, run_cli

SQL = (
    "SELECT instance, scale, count(*) AS n FROM runs WHERE grid = 'mixed' GROUP BY ALL ORDER BY ALL"
)
ANSWER = [[MARKUP_TEXT, 2, 12], [MARKUP_TEXT, 5, 12], ["=1+1", 2, 12], ["=1+1", 5, 12]]


@pytest.mark.long
def test_query_writes_every_format(swept, tmp_path):
    def printed(*options):
        return run_cli("query", SQL, *options, cwd=swept).stdout

    assert printed().splitlines()[2].split() == [*MARKUP_TEXT.split(), "2", "12"]
    assert [list(row.values()) for row in json.loads(printed("--format", "json"))] == ANSWER
    rows = list(csv.reader(io.StringIO(printed("--format", "csv"))))
    assert rows[:2] == [["instance", "scale", "n"], [MARKUP_TEXT, "2", "12"]]
    assert rows[3][0] == "'=1+1"  # which a spreadsheet takes as text
    assert printed("--output", tmp_path / "out.parquet") == ""
    assert pd.read_parquet(tmp_path / "out.parquet").to_numpy().tolist() == ANSWER


@pytest.mark.long
@pytest.mark.parametrize("output_format", ["table", "csv", "json", "parquet"])
@pytest.mark.parametrize("sql", ["FROM runs", "FROM errors", "FROM runs LIMIT 0", *export.EXAMPLES])
def test_export_writes_all_columns(swept, tmp_path, sql, output_format):
    export.export_query(sql, swept / "results", output_format, tmp_path / "out")
    read = {"csv": pd.read_csv, "json": pd.read_json, "parquet": pd.read_parquet}.get(output_format)
    count = len(read("out")) if read else len((tmp_path / "out").read_text().splitlines()) - 2
    assert count == len(harness.query(sql, swept / "results"))


@pytest.mark.long
def test_query_streams_an_endless_result(swept):
    command = [*COMMAND, "query", "FROM range(10000000000000)", "--format", "csv"]
    with subprocess.Popen(
        command, cwd=swept, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.read(10) == b"range\n0\n1\n"
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_query_without_sql_lists_the_columns(swept):
    printed = run_cli("query", cwd=swept).stdout
    assert all(
        f"\n{name} " in printed for table in ("runs", "errors") for name in SCHEMAS[table].names
    )
    assert "scale" in printed


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT windw_length FROM runs", "Did you mean 'window_length'"),
        ("SELECT r.scael FROM runs r", "Did you mean 'scale'"),
        ("SELECT * FROM run", "Did you mean 'runs'"),
        ("SELECT window FROM runs", "window_length"),
        ("SELECT CAST(grid AS INT) FROM runs", "Conversion"),
        ('SELECT gap FROM runs WHERE grid = "wide"', "single quotes"),
        ("DELETE FROM runs", "only reads"),
        ("COPY (SELECT 1) TO 'results/runs/wide/x.parquet'", "only reads"),
        ("SELECT 1; COPY (SELECT 1) TO 'results/runs/x.csv'", "only reads"),
        ("EXPLAIN ANALYZE COPY (SELECT 1) TO 'results/runs/x.csv'", "only reads"),
        ("ATTACH 'results/runs/x.db'", "only reads"),
    ],
)
def test_invalid_query_is_explained_and_changes_nothing(results, sql, message):
    before = sorted(results.rglob("*"))
    with pytest.raises(harness.InputError, match=message):
        harness.query(sql)
    assert sorted(results.rglob("*")) == before


def test_output_cannot_replace_a_stored_file(results):
    with pytest.raises(harness.InputError, match="among the stored results"):
        export.export_query("SELECT 1", results, "csv", next(results.glob("runs/*/*")))


def test_query_keeps_its_snapshot_while_a_sweep_adds_rows(results):
    (path,) = results.glob("runs/wide/*")
    rows = pq.read_table(path).cast(SCHEMAS["runs"])
    path.unlink()
    writer = TableWriter(ResultsDirectory(results).get_grid("wide"), "runs")
    writer.append(rows[:5])
    writer.save()
    with Database(results) as database:
        writer.append(rows[5:])
        writer.save()
        query = "SELECT count(cost) FROM runs WHERE grid = 'wide'"
        assert database.sql(query).fetchall() == [(5,)]
    (grown,) = results.glob("runs/wide/*")
    assert pq.read_metadata(grown).num_rows == 12


def test_output_to_a_pipe_leaves_the_pipe(results, tmp_path):
    os.mkfifo("pipe")
    with subprocess.Popen(["cat", "pipe"], stdout=subprocess.PIPE) as reader:
        export.export_query("SELECT 1 AS n", results, "csv", tmp_path / "pipe")
        assert reader.stdout.read() == b"n\n1\n"
    assert (tmp_path / "pipe").is_fifo()


def test_pivot_and_describe_only_read(results):
    assert list(harness.query("PIVOT (SELECT scale FROM runs) ON scale USING count(*)")) == [
        "2",
        "5",
    ]
    assert "scale" in harness.query("DESCRIBE runs")["column_name"].tolist()


def test_load_filters_by_columns_and_vars(results):
    rows = harness.load(
        instance=MARKUP_TEXT, scale=5, window_length=[2, None], columns=["method", "seed"]
    )
    assert sorted(rows.to_numpy().tolist()) == [
        [m, s] for m in ("eoq", "relax-and-fix") for s in (1, 2, 3)
    ]
    assert len(harness.load(where="scale < 3", grid="narrow")) == 3
    assert harness.load(big_m=100).empty
    assert harness.load(scale=1.5).empty
    assert harness.load(instance="x' OR '1' = '1").empty
    assert len(harness.load()) == len(pd.read_parquet(results / "runs")) == 66


def test_commands_handle_an_empty_directory(tmp_path):
    with pytest.raises(harness.InputError, match="no results directory"):
        harness.load()
    (tmp_path / "results").mkdir()
    assert harness.load().empty
    assert "holds no results yet" in run_cli("status", cwd=tmp_path).stderr
    assert "holds no results yet" in run_cli("report", cwd=tmp_path, exit_code=2).stderr


def test_load_returns_a_column_for_each_of_many_vars(run_grid):
    variables = {f"v{index}": index for index in range(400)} | {"text": "a/~b", "half": 0.5}
    run_grid("results", SEEDS | {"vars": variables})
    assert harness.load()[list(variables)].to_dict("records") == [variables] * 2


def test_each_metric_is_a_column(run_grid, tmp_path):
    run_grid("results", SEEDS | {"vars": {"nodes": 7}})
    metrics = pa.array(['{"nodes": 3, "a/b": "x"}', None])
    (path,) = tmp_path.glob("results/runs/seeds/*")
    rewrite_file(path, lambda rows: replace_column(rows, "metrics", metrics))
    query = 'SELECT nodes, "metrics.nodes", "metrics.a/b" FROM latest WHERE metrics IS NOT NULL'
    assert harness.query(query).to_numpy().tolist() == [[7, 3, "x"]]
    assert harness.query("FROM errors").empty
