"""The readers of multi-level and changeover benchmarks, on synthetic and on public files."""

import csv

import pytest

import harness
from tests.support import PUBLIC, needs_public_data

FILES = {
    "Z0011114.TMP": {
        "Z0011114.TMP": """
            A small example
            Periods 2 Products 3 Resources 2
            Setup costs
            10. .0000
            .0000 20.
            0 30
            Holding costs
            5
            2
            1
            Capacities
            50 60
            70 80
            """,
        "z0______.dat": """
            3
            1 4.00 1.00 0 0 1 1 1.00
            2 .00 1.00 0 0 2 1 2.00
            3 6.00 1.00 0 0 2 1 1.00
            1 2 1 0
            1 3 2 0
            0
            """,
        "Z_011___.DT4": "6\n1 5\n2 7\n",
    },
    "SET9/07/demand.txt": {
        "SET9/07/demand.txt": "4;0\n8;2\n",
        "SET9/periods.txt": "NT:2\n",
        "SET9/multilsb_data.txt": """
            RU: 0.5
            RUT: 1
            BC: 2
            item machine time
            1;1;1
            2;1;2
            3;2;1
            item family
            1;1;1
            2;1;1
            family machine time
            1;1;3
            item parent
            3;1
            item cost
            1;1.5
            2;1
            3;0.5
            """,
    },
    "line.dat": {
        "line.dat": """
            NP = 2;
            h = [1 2];
            p = [[1, 0.5]];
            Cap = [[9 8]];
            d = [[1 2] [3 4]];
            stimes = [[[0 1] [2 0]]];
            scosts = [[[0 10] [20 0]]];
            """
    },
    "paint.psp": {"paint.psp": "3\n2\n0 1 0\n0 0 1\n4\n\n0 10\n20 0\n\n10\n"},
}
INSTANCES = {
    "Z0011114.TMP": {
        "demand": [[5, 7], [0, 0], [0, 0]],
        "setup_cost": [[10], [20], [30]],
        "holding_cost": [[5], [2], [1]],
        "bill_of_materials": {1: {2: 1, 3: 2}},
        "resources": {
            "R1": {"capacity": [50, 60], "unit_time": {1: 1}, "setup_time": {1: 4}},
            "R2": {"capacity": [70, 80], "unit_time": {2: 2, 3: 1}, "setup_time": {2: 0, 3: 6}},
        },
    },
    "SET9/07/demand.txt": {
        "demand": [[4, 8], [0, 2], [0, 0]],
        "holding_cost": [[2], [1], [0.5]],
        "backlog_cost": [[4], [2], [1]],
        "final_backlog": True,
        "bill_of_materials": {1: {3: 1}},
        "resources": {
            "M1": {"capacity": (6 + 2 + 3) / 0.5, "unit_time": {1: 1, 2: 2}},
            "M2": {"capacity": 6 / 0.5, "unit_time": {3: 1}},
        },
        "families": {"F1": {"items": [1, 2], "setup_time": {"M1": 3}}},
    },
    "line.dat": {
        "demand": [[1, 2], [3, 4]],
        "holding_cost": [[1], [2]],
        "unit_time": [[1], [0.5]],
        "capacity": [9, 8],
        "changeover_time": [[0, 1], [2, 0]],
        "changeover_cost": [[0, 10], [20, 0]],
    },
    "paint.psp": {
        "demand": [[0, 1, 0], [0, 0, 1]],
        "holding_cost": 4,
        "capacity": 1,
        "changeover_cost": [[0, 10], [20, 0]],
        "small_buckets": True,
    },
}


@pytest.fixture
def write_benchmark(write):
    def write_files(name, transform=lambda text: text):
        return [write(file, transform(text.lstrip("\n"))) for file, text in FILES[name].items()]

    return write_files


@pytest.mark.parametrize("transform", [str, lambda text: text.replace("\n", " \r\n\r\n")])
@pytest.mark.parametrize("name", FILES)
def test_read_parses_a_small_benchmark_file(write_benchmark, name, transform):
    write_benchmark(name, transform)
    assert harness.read(name).id == harness.Instance(**INSTANCES[name]).id


@pytest.mark.parametrize(("name", "number"), [(n, k) for n in FILES for k in range(len(FILES[n]))])
def test_read_names_a_truncated_or_missing_file(write_benchmark, name, number):
    path = write_benchmark(name)[number]
    lines = path.read_text().strip().splitlines()
    path.write_text("\n".join(lines[: len(lines) * 2 // 3]))
    with pytest.raises(harness.InputError, match=f"(?i){path.name}"):
        harness.read(name)
    path.unlink()
    with pytest.raises(harness.InputError, match=f"(?i){path.name}"):
        harness.read(name)


@pytest.mark.long
def test_companion_file_affects_the_id_and_directories_form_the_label(write_benchmark):
    name = "SET9/07/demand.txt"
    *_, data = write_benchmark(name)
    before = harness.solve(name, name="mip", engine="highs", exact=False)
    assert before.instance.id == harness.read(name).id
    data.write_text(data.read_text().replace("BC: 2", "BC: 3"))
    assert harness.read(name).id != before.instance.id
    harness.run({"instance": {"file": "SET9/*/demand.txt"}, "method": {"engine": "highs"}})
    assert harness.load()["instance"].tolist() == ["SET9/07"]


def load_optimum_cases(directory, pattern, is_quick):
    if not (PUBLIC / directory).is_dir():
        return []
    with (PUBLIC / directory / "values.csv").open() as file:
        values = {row["instance"].lower(): float(row["value"]) for row in csv.DictReader(file)}
    return [
        make_case(path, {}, values[path.stem.lower()], is_quick(path.stem))
        for path in sorted((PUBLIC / directory).glob(pattern))
    ]


def make_case(path, keys, value, is_quick):
    return pytest.param(path, keys, value, id=path.name, marks=[] if is_quick else pytest.mark.long)


CARRY_OVER_OPTIMA = {"X11117A": 7283.8, "X11117B": 6968, "X11118A": 7092, "X11127A": 6944}
CARRY_OVER_OPTIMA |= {"X12117A": 6230.4, "F25.DAT": 32737, "F8.DAT": 19622, "F24.DAT": 22651}
TWO_MACHINES = {"machines": 2, "override": {"capacity": 970}}
OPTIMUM_CASES = [
    *load_optimum_cases("tempelmeier-derstroff", "PROB[AB]/**/*.TMP", lambda name: True),
    *load_optimum_cases("pigment", "pigment*.psp", lambda name: "15" not in name),
    *load_optimum_cases("james-almada-lobo", "Data1-15-5-*.dat", lambda name: False),
    *(
        make_case(PUBLIC / "trigeiro" / name, {"carry_over": True}, value, name[0] == "X")
        for name, value in CARRY_OVER_OPTIMA.items()
    ),
    make_case(PUBLIC / "trigeiro" / "G51.DAT", TWO_MACHINES, 61193, True),
]


@pytest.mark.long
@needs_public_data
@pytest.mark.parametrize(("path", "keys", "value"), OPTIMUM_CASES)
def test_mip_reaches_published_optima_and_heuristics_do_not_beat_them(path, keys, value):
    settings = {"engine": "highs", "exact": False, **keys}
    assert harness.solve(path, name="mip", **settings).cost == pytest.approx(value, rel=1e-5)
    heuristic = harness.solve(path, backtrack=True, **settings)
    assert heuristic.cost >= value * (1 - 1e-5)


def test_multilsb_demand_accepts_spaces_and_a_trailing_separator(write_benchmark):
    name = "SET9/07/demand.txt"
    write_benchmark(name)[0].write_text("4; 0;\n8; 2;\n")
    assert harness.read(name).id == harness.Instance(**INSTANCES[name]).id
