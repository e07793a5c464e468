import json
from itertools import islice

import pytest

import harness
from harness.base import shipped
from harness.studies.grid.expansion import Grid
from harness.studies.grid.preflight import check_grids

BASE = "instance:\n  periods: 6\n  demand: 1\n  setup_cost: 4\nmethod:\n  window_length: 2\n"


@pytest.fixture
def expand_grid(write):
    def expand(text, *overrides):
        grid = Grid(write("grid.yaml", text), overrides)
        check_grids([grid])
        return list({run.id: run for run in grid.iter_runs()}.values())

    return expand


def get_values(grid_runs, *keys):
    rows = (
        {
            **run.named_instance.problem.summarize(),
            **run.setting.method.get_settings(),
            **json.loads(run.vars),
        }
        for run in grid_runs
    )
    return [tuple(row.get(key) for key in keys) for row in rows]


def test_grid_expands_axes_ranges_expressions_and_where(expand_grid):
    runs = expand_grid("""
        vars: {scale: [1, 2]}
        instance: {periods: 2 * scale, setup_ratio: 0.5, demand: 1}
        method: {window_length: {from: 1, to: periods - 1}, overlap: [0, 1]}
        where: overlap < window_length and window_length != 2
    """)
    assert get_values(runs, "scale", "periods", "setup_cost", "window_length", "overlap") == [
        (1, 2, 1, 1, 0),
        (2, 4, 2, 1, 0),
        (2, 4, 2, 3, 0),
        (2, 4, 2, 3, 1),
    ]


def test_fractional_range_includes_both_ends(expand_grid):
    runs = expand_grid(BASE, "holding_cost={from: 0.3, to: 0, step: -0.1}", "unit_cost=1e-6")
    assert get_values(runs, "holding_cost", "unit_cost") == [(h, 1e-6) for h in (0.3, 0.2, 0.1, 0)]


def test_grid_gives_each_method_only_the_keys_it_accepts(expand_grid):
    runs = expand_grid("""
        instance:
          - {demand: {series: [4, 0, 7]}, setup_cost: 10 * periods}
          - {periods: 2, demand: 1, setup_cost: 1}
        method:
          - {name: [relax-and-fix, eoq], window_length: [1, periods]}
          - {name: silver-meal}
        where: window_length > 1
    """)
    assert get_values(runs, "setup_cost", "name", "window_length") == [
        (30, "relax-and-fix", 3),
        (30, "eoq", None),
        (30, "silver-meal", None),
        (1, "relax-and-fix", 2),
        (1, "eoq", None),
        (1, "silver-meal", None),
    ]


@pytest.mark.parametrize(
    ("where", "expected_periods"),
    [
        ("overlap < window_length and periods > 5", [6]),
        ("window_length in [2]", [4, 6]),
        ("not (window_length > 2 or periods > 5)", [4]),
        ("capacity > 3", [4, 6]),
    ],
)
def test_where_keeps_runs_whose_method_lacks_the_key(expand_grid, where, expected_periods):
    runs = expand_grid(f"{BASE}where: {where}", "name=eoq", "periods=[4, 6]")
    assert get_values(runs, "periods") == [(periods,) for periods in expected_periods]


def test_expression_uses_values_from_the_instance_file(expand_grid, write):
    write("h.csv", "demand,holding_cost\n1,3\n2,3\n")
    runs = expand_grid("instance: {file: h.csv, setup_cost: 10 * holding_cost + periods}")
    assert get_values(runs, "setup_cost") == [(32,)]


def test_start_accepts_nested_mappings(expand_grid):
    start = "start={engine: highs, solver_options: {mip_rel_gap: 0.01}}"
    runs = expand_grid(BASE, "name=fix-and-optimize", start)
    assert get_values(runs, "start.solver_options") == [({"mip_rel_gap": 0.01},)]


def test_start_keys_are_axes(expand_grid):
    method = "  name: fix-and-optimize\n  engine: highs\n  time_limit: 8\n"
    method += "  start: {window_length: [3, 4]}\n"
    runs = get_values(
        expand_grid(BASE + method), "start.window_length", "start.engine", "start.time_limit"
    )
    assert runs == [(3, "highs", 4), (4, "highs", 4)]


def test_run_ids_are_equal_for_equivalent_grids(expand_grid):
    one = expand_grid(
        "instance: {periods: 50, demand: 1, setup_cost: [7, 8]}\nmethod: {window_length: 2}"
    )
    other = expand_grid("""
        name: another
        method: {ties: early, overlap: 0, engine: dp, window_length: 2.0, big_m: remaining}
        instance: {setup_ratio: [0.16, 0.14], holding_cost: 1.0, demand: 1.0, periods: 100 / 2}
        exact: {engine: dp}
    """)
    assert {run.id for run in one} == {run.id for run in other}


@pytest.mark.parametrize("name", ["relax-and-fix", "fix-and-optimize"])
def test_run_id_is_equal_for_period_and_forward_decomposition(expand_grid, name):
    grid = "instance: {periods: 5, demand: 1, setup_cost: 7}\nmethod: {name: %s, decomposition: %s}"
    (by_period,) = expand_grid(grid % (name, "period"))
    (forward,) = expand_grid(grid % (name, "forward"))
    assert by_period.id == forward.id


def test_run_id_matches_the_released_value(expand_grid):
    """Users' stored results are found by them."""
    (run,) = expand_grid(BASE)
    assert (run.id, run.named_instance.instance_id) == (
        "8dc93d4963c71b5651625ddbe0e9f231",
        "93b7f25d36a780f77d4b231224fa6f72",
    )


@pytest.mark.parametrize(
    "change",
    [
        "demand=2",
        "ties=late",
        "trace=true",
        "time_limit=9",
        "exact=false",
        "exact.time_limit=9",
        "engine=highs",
        "big_m=tight",
        "label=x",
        "vars.repeat=1",
    ],
)
def test_run_id_changes_with_each_setting_that_affects_the_row(expand_grid, change):
    assert expand_grid(BASE)[0].id != expand_grid(BASE, change)[0].id


def test_file_is_identified_by_content_and_resolved_from_the_grid_directory(write):
    def expand(directory, demand):
        write(f"{directory}/data/{directory}.csv", f"demand\n{demand}\n")
        return next(
            Grid(
                write(f"{directory}/g.yaml", "instance: {file: data/*.csv, setup_cost: 1}")
            ).iter_runs()
        )

    first, moved, edited = expand("a", 1), expand("b[1]", 1), expand("c", 2)
    assert first.id == moved.id != edited.id
    assert (first.named_instance.name, moved.named_instance.name) == ("a", "b[1]")


def test_override_replaces_a_key_or_its_equivalent(expand_grid):
    runs = expand_grid(BASE, "setup_ratio=[1, 2]", "utilization=0.5", "exact.engine=highs")
    assert get_values(runs, "setup_cost", "capacity") == [(6, 2), (12, 2)]
    assert runs[0].named_instance.exact.engine == "highs"
    assert get_values(expand_grid(BASE, "name=eoq"), "name") == [("eoq",)]


def test_grid_refuses_a_label_whose_encoding_is_unclear(expand_grid):
    def expand_with_label(content):
        return expand_grid(
            BASE.encode().replace(b"method", b"  label:\xc2\xa0" + content + b"\nmethod")
        )[0]

    assert expand_with_label("Cafe\u0301".encode()).id == expand_with_label("Café".encode()).id
    russian = BASE.replace("method", "  label: Основной план\nmethod").encode("cp1251")
    with pytest.raises(harness.InputError, match="line 5: its encoding is unclear"):
        expand_grid(russian)
    assert expand_grid(russian.replace(b"label:", b"#"))[0].id == expand_grid(BASE)[0].id


def test_labels_are_parsed_as_strings(expand_grid):
    labels = "  label: [1.10, 007, off, 1:30:00, 2026-01-01, periods]\nmethod"
    runs = expand_grid(BASE.replace("method", labels))
    assert [run.named_instance.name for run in runs] == [
        "1.10",
        "007",
        "off",
        "1:30:00",
        "2026-01-01",
        "periods",
    ]


@pytest.mark.parametrize(
    "content",
    [
        BASE.encode("utf-16"),
        BASE.encode("utf-8-sig"),
        BASE.replace("\n", " \t\r\n").encode(),
        f"# März\n{BASE}".encode("cp1252"),
        f"%YAML 1.1\n---\n{BASE}".encode(),
        BASE.replace("  ", "\xa0\xa0").encode(),
    ],
)
def test_grid_is_independent_of_encoding_and_whitespace(expand_grid, content):
    assert expand_grid(content)[0].id == expand_grid(BASE)[0].id


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "window_length",
            "window_lenght",
            "line 6: unknown method key.*Did you mean 'window_length'",
        ),
        ("method:", "methods:", "line 5: unknown key 'methods'. Did you mean 'method'"),
        ("demand: 1", "demand: 1\n  overlap: 1", "line 4: .*Move it under `method`"),
        ("demand: 1", "demand: 1\n  demand: 2", r"line 4: duplicate key 'demand' \(see line 3\)"),
        ("demand: 1", "demand: [1, -1]", "line 3: demand is negative.*Give a number"),
        (
            "demand: 1",
            "demand: {series: [1, 2]}",
            "line 3: demand has 2 periods, but periods gives 6",
        ),
        ("demand: 1", "demand: {series: [1, a]}", "line 3: .*value 2 of the series"),
        ("demand: 1", "demand: [[1, 2]]", "line 3: .*write {series"),
        ("demand: 1", "demand: .inf", "line 3: .*finite"),
        ("demand: 1", "demand: true", "line 3: demand is True"),
        ("demand: 1", "demand: 1,5", "line 3: .*decimal mark"),
        ("demand: 1", "demand: []", "line 3: .*the list is empty"),
        ("demand: 1", "demand: {from: 3, to: 1}", "line 3: .*the range is empty"),
        ("demand: 1", "demand: {from: 1, to: 3, step: 0}", "line 3: .*step other than 0"),
        ("demand: 1", "demand: period * 2", "line 3: .*Did you mean 'periods'"),
        ("demand: 1", "demand: 1 / (periods - 6)", "line 3: .*periods = 6.*division"),
        ("demand: 1", "demand: 9 ** 9 ** 9", "line 3: .*range error"),
        ("demand: 1", "demand: 2 ^ 3", r"line 3: .*Write a power as \*\*"),
        ("demand: 1", "demand: periods.real", "line 3: .*only arithmetic"),
        ("demand: 1", "demand: open('x')", "line 3: .*unknown function 'open'"),
        ("demand: 1", "demand: " + "1+" * 600 + "1", "line 3: .*1,000 characters"),
        ("demand: 1", "demand: " + "-" * 900 + "1", "line 3: .*200 terms"),
        ("demand: 1", "demand: !!python/name:os.getcwd ''", "line 3: remove the tag"),
        (
            "1\n  setup_cost: 4",
            "setup_cost\n  setup_cost: demand",
            "line 3: demand -> setup_cost -> demand",
        ),
        ("demand: 1", "demand: 1\n  setup_ratio: 1", "line 4: .*are alternatives"),
        ("demand: 1", "demand: 1\n  seed: 1", "line 4: .*goes with a `generator`"),
        ("demand: 1", "file: nothing*.csv", "line 3: .*no file matches"),
        ("  demand", "\tdemand", "line 3: .*Use spaces"),
        ("periods: 6", "periods: 10 ** 9", "line 2: .*5,000,000"),
        (
            "length: 2",
            "length: 2\n  overlap: [1, 2]",
            "line 7: overlap 2 is not below window_length 2.*where",
        ),
        ("length: 2", "length: 0", "line 6: window_length is 0"),
        ("length: 2", "length: 1.5", "line 6: window_length is 1.5"),
        ("length: 2", "length: 2\n  ties: first", "line 7: ties is 'first'.*'early'"),
        ("length: 2", "length: 2\n  ties: best\n  engine: highs", "line 7: .*needs engine dp"),
        ("length: 2", "length: 2\n  ties: solver\n  engine: dp", "line 8: engine dp cannot"),
        ("length: 2", "length: 2\n  big_m: 5", "line 7: big_m 5 would cut off.*as large as 6"),
        ("length: 2", "length: 2\n  name: relax-n-fix", "line 7: .*Did you mean 'relax-and-fix'"),
        (
            "window_length: 2",
            "sets: {optimize: [[1]], fix: [[1]]}",
            "line 6: sets must fix each of 1 to 6",
        ),
        ("length: 2", "length: 2\nwhere: periods > 6", "line 7: the grid has no runs"),
        ("length: 2", "length: 2\nvars: {gap: 1}", "line 7: gap is a parameter or a column"),
        ("length: 2", "length: 2\nexact: {engine: cplex}", "line 7: exact: unknown engine 'cplex'"),
        (
            "length: 2",
            "length: 2\nplots: [{x: windw_length}]",
            "line 7: .*Did you mean 'window_length'",
        ),
        (
            "length: 2",
            "length: 2\nvars: {a: {from: 1, to: 1e5}, b: {from: 1, to: 1e5}}",
            "10,000,000,000 runs",
        ),
        ("length: 2", "length: {from: 1, to: 1e12}", "line 6: .*1,000,000,000,000 values"),
        ("length: 2", "length: 2\nplots: [{x: gap, filter: overlp = 0}]", "line 7: .*'overlap'"),
        ("length: 2", "length: 2\nplots: [{x: gap, filter: gap >}]", "line 7: .*does not parse"),
        ("length: 2", "length: &a [*a]", "contains itself"),
    ],
    ids=lambda text: text[:30],
)
def test_grid_error_names_file_line_and_hint(expand_grid, old, new, message):
    with pytest.raises(harness.InputError, match=f"grid.yaml.*{message}"):
        expand_grid(BASE.replace(old, new))


@pytest.mark.parametrize(
    ("assignment", "message"),
    [("overlp=1", "Did you mean 'overlap'"), ("overlap", "KEY=VALUE"), ("demand=-1", "negative")],
)
def test_override_error_names_the_option(expand_grid, assignment, message):
    with pytest.raises(harness.InputError, match=f"--set {assignment}: .*{message}"):
        expand_grid(BASE, assignment)


def test_large_grid_is_sampled_and_expands_lazily():
    def build_large_grid(demand):
        instance = {"periods": 9, "demand": demand, "setup_cost": {"from": 1, "to": 10**6}}
        return Grid({"instance": instance, "method": {"window_length": [1, 2]}})

    (checked,) = check_grids([build_large_grid([1, 2, 3, 4, 5])])
    assert (checked.outline.total, checked.outline.run_ids) == (10**7, None)
    assert len(list(islice(checked.grid.iter_runs(), 3))) == 3
    with pytest.raises(harness.InputError, match="demand is negative"):
        check_grids([build_large_grid([1, 2, -3, 4, 5])])


def test_published_optima_are_looked_up_by_name(write, expand_grid):
    write("optima.csv", "Instance;Optimum\na.dat;12,5\nb;\n")
    runs = expand_grid(BASE + "exact: {optima: optima.csv}", "label=[a, b]")
    assert [(run.named_instance.exact, run.named_instance.reference.optimum) for run in runs] == [
        (None, 12.5),
        (None, None),
    ]
    with pytest.raises(harness.InputError, match=r"line 7: .*optima.csv has no row for c"):
        expand_grid(BASE + "exact: {optima: optima.csv}", "label=c")
    with pytest.raises(harness.InputError, match="several different instances are named a"):
        expand_grid(BASE + "exact: {optima: optima.csv}", "label=a", "demand=[1, 2]")


def test_paper_grids_have_the_expected_run_counts():
    names = [f"fig{number}" for number in range(3, 9)]
    checked_grids = check_grids([Grid(shipped.list_grids()[name]) for name in names])
    assert [checked.outline.total for checked in checked_grids] == [
        132,
        400,
        1,
        1600,
        264,
        550 * 2 * 4,
    ]


def test_chain_of_too_many_vars_is_rejected():
    variables = {f"a{index}": f"a{index + 1} + 1" for index in range(600)} | {"a600": 1}
    with pytest.raises(
        harness.InputError, match=r"600 keys, vars and conditions.*the limit is 500"
    ):
        Grid({"instance": {"periods": 6, "demand": 1, "setup_cost": 5}, "vars": variables})
