"""Stored results are found by these ids, so each is spelled out here from what it hashes."""

import hashlib
import math

import pytest

from harness.base.identity import round_float_error, to_json
from harness.experiment import ids


def hash_text(text):
    return hashlib.sha256(text.encode("utf-8")).hexdigest()[:32]


def test_exact_id_hashes_instance_and_settings():
    assert ids.compute_exact_id("instance", "exact") == hash_text("instance\nexact")
    assert ids.compute_extreme_exact_id("usual") == hash_text("usual extreme")


def test_run_id_hashes_instance_setting_and_vars():
    assert ids.compute_run_id("Fräse", "setting", "{}") == hash_text("Fräse\nsetting\n{}")


def test_instance_key_joins_label_seed_optimum_and_origin():
    assert (
        ids.build_instance_key("exact", None, None, None, {}, None) == "exact\nNone\nNone\nNone\n"
    )
    built = ids.build_instance_key("exact", "None", 7, 2.5, {"size": 3.0}, "code")
    assert built == """exact\n'None'\n7\n2.5\n{"builder": "code", "size": 3}"""


def test_to_json_is_canonical():
    value = {"b": (2.0, [0.5, -0.0]), "a": {"ä": 3.0}, "c": True}
    assert to_json(value) == '{"a": {"ä": 3}, "b": [2, [0.5, 0]], "c": true}'
    assert to_json([2.0**53 - 1, 2.0**53]) == "[9007199254740991, 9007199254740992.0]"
    with pytest.raises(ValueError, match="JSON"):
        to_json(math.nan)


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        (0.14 * 50, "7.0"),
        (1e6 * 0.14 * 50.000000000000007, "7000000.0"),
        (-0.1 - 0.2, "-0.3"),
        (-0.0, "0.0"),
        (123456789012345.0, "123456789012345.0"),
        (1 / 3, "0.3333333333333333"),
        (1.00000000000001, "1.00000000000001"),
    ],
)
def test_round_float_error_removes_only_round_off(number, expected):
    assert repr(round_float_error(number)) == expected
