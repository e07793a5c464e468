import numpy as np
import pytest

import harness
from harness.io.instance_file import read_instance_file
from tests.support import PUBLIC, needs_public_data

DEMAND = np.arange(34).reshape(17, 2)
LINES = [
    *("  17   2", "   1", " 900"),
    *(f" 1.50 2.00 {item}. 600." for item in range(17)),
    *(" ".join(map(str, row)) for block in (DEMAND[:15], DEMAND[15:]) for row in block.T),
    *("  Bi   hi   su   su", "     time cost"),
]
TEXT = "\n".join(LINES)
OPTIMA = {
    "F1": 40854,
    "F2": 39734,
    "G30": 37809,
    "G53": 74634,
    "G57": 136509,
    "G62": 61746,
    "G69": 130596,
    "G72": 287929,
}


@pytest.mark.parametrize(
    "text", [TEXT, TEXT.replace(" ", "\t"), TEXT.replace("\n", "\r\n\r\n") + "\nX 1"]
)
def test_trigeiro_demand_beyond_15_items_is_a_second_block(write, text):
    fields = read_instance_file(write("X1", text.encode())).fields
    assert fields["demand"].tolist() == DEMAND.tolist()
    assert fields["setup_time"].ravel().tolist() == list(range(17))
    first = {
        key: table.flat[0] for key, table in fields.items() if key not in ("demand", "setup_time")
    }
    assert first == {"setup_cost": 600, "holding_cost": 2, "capacity": 900, "unit_time": 1.5}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (LINES[:-4], "ends before the demand"),
        (LINES[:-4] + LINES[-2:], "line 23: the demand needs 2 number"),
        ([*LINES[:-2], "1 2"], "line 25: there is more demand"),
        ([*LINES[:3], "1 2 -3 4", *LINES[4:]], "line 4"),
    ],
)
def test_trigeiro_error_names_the_line(write, lines, message):
    with pytest.raises(harness.InputError, match=message):
        read_instance_file(write("X1", "\n".join(lines).encode()))


def test_format_key_overrides_detection(write):
    with pytest.raises(harness.InputError, match="not a table with a header"):
        read_instance_file(write("X1", TEXT.encode()), "csv")


@needs_public_data
def test_trigeiro_public_files_load():
    files = sorted((PUBLIC / "trigeiro").iterdir())
    shapes = {path.stem: read_instance_file(path).fields["demand"].shape for path in files}
    assert len(shapes) == len(files) >= len(OPTIMA)
    assert (shapes["G57"], shapes["G72"], shapes["X11117A"]) == ((24, 15), (24, 30), (10, 20))


@needs_public_data
@pytest.mark.long
@pytest.mark.parametrize("name", ["F1", "F2", "G30", "G53"])
def test_exact_solve_reaches_published_optima(name):
    result = harness.solve(
        PUBLIC / "trigeiro" / f"{name}.DAT", engine="highs", exact={"engine": "highs"}
    )
    assert result.optimum == pytest.approx(OPTIMA[name], abs=0.5)


@needs_public_data
@pytest.mark.long
@pytest.mark.parametrize("name", OPTIMA)
def test_relax_and_fix_does_not_beat_published_optima(name):
    path = PUBLIC / "trigeiro" / f"{name}.DAT"
    result = harness.solve(path, engine="highs", window_length=2, backtrack=True, exact=False)
    assert OPTIMA[name] - 0.5 <= result.cost < 1.1 * OPTIMA[name]
