"""A lot-sizing instance as JSON, for programs in other languages."""

import json
from functools import lru_cache

from harness.io.tabular.writing.as_keys import build_instance_keys
from harness.problems.lot_sizing.instance import QUANTITIES, Instance


@lru_cache(maxsize=1)  # the runs on one instance follow each other
def encode_instance(instance: Instance) -> bytes:
    """Return an object of the arguments of `Instance`, with each quantity as its full array."""
    keys = build_instance_keys(instance)
    keys |= {key: instance.get_array(key).tolist() for key in instance.values if key in QUANTITIES}
    return json.dumps(keys).encode()
