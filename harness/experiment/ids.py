"""The ids of runs and of exact solves. They are the keys of stored results and must not change."""

from collections.abc import Mapping
from typing import Any

from harness.base.identity import hash_bytes, to_json


def compute_exact_id(instance_id: str, exact_key: str) -> str:
    """Return the id of an instance's exact solve, which all the instance's runs share.

    `exact_key` stands for the settings of the exact solve.
    """
    return hash_bytes(f"{instance_id}\n{exact_key}".encode())


def compute_extreme_exact_id(base_id: str) -> str:
    """Return the id that replaces `base_id` if a MIP solver gets an instance with extreme values.

    Release 0.1.0 may have stored a wrong optimum under `base_id`, and no new run may be measured
    against that optimum.
    """
    return hash_bytes(f"{base_id} extreme".encode())


def build_instance_key(
    exact_id: str,
    label: str | None,
    seed: int | None,
    given_optimum: float | None,
    source_options: Mapping[str, Any],
    builder_id: str | None,
) -> str:
    """Return the text that an instance adds to the ids of its runs.

    The names of files are left out, since `exact_id` and `builder_id` cover their content.

    Args:
        exact_id: The id of the instance's exact solve, from `compute_exact_id`.
        label: The label that the grid gives the instance, if any.
        seed: The generator's seed, if any.
        given_optimum: The optimum from the grid's file of optima, if any.
        source_options: The options of the generator, builder or reader of the instance, if any.
        builder_id: The id of the code and the file from which a user's builder made the instance.
    """
    origin = to_json({**source_options, "builder": builder_id}) if source_options else ""
    return f"{exact_id}\n{label!r}\n{seed}\n{given_optimum}\n{origin}"


def compute_run_id(instance_key: str, setting_key: str, vars_json: str) -> str:
    """Return the id of a run, which is a hash of its instance, its setting and the grid's vars."""
    return hash_bytes(f"{instance_key}\n{setting_key}\n{vars_json}".encode())
