"""The id of a function that is given as an object: a hash of all that it can graph."""

import io
import pickle
from collections import deque
from collections.abc import Callable
from typing import Any

from harness.base.identity import hash_bytes
from harness.user_code.object_graph import ObjectGraph


def compute_object_id(function: Callable[..., Any], graph: ObjectGraph) -> str:
    """Return a hash of a function and of all that it can reach, as decomposed by `graph`."""
    content = io.BytesIO()
    pickler = _HashPickler(content, graph)
    pickler.dump_reachable(function)
    pickler.dump_reachable(graph.get_metadata())
    return hash_bytes(content.getvalue())


class _HashPickler(pickle.Pickler):
    """Pickles each value that `graph` decomposes once, and refers to it by a number.

    The traversal is breadth first, so it takes linear time and no deep recursion.
    """

    def __init__(self, content: io.BytesIO, graph: ObjectGraph) -> None:
        super().__init__(content, protocol=5)
        self._graph = graph
        # By id(value). The value is kept beside its number, so that no other object gets its id.
        self._numbers: dict[int, tuple[int, Any]] = {}
        self._queue: deque[Any] = deque()  # the components of numbered values, yet to be pickled

    def dump_reachable(self, value: Any) -> None:
        """Pickle `value`, and then the components of every value that it leads to."""
        self._queue.append(value)
        while self._queue:
            self.dump(self._queue.popleft())

    def persistent_id(self, value: Any) -> int | bytes | None:
        """Return what is written in place of `value`, or None to pickle the value itself."""
        if type(value) is str:  # pickle's memo would tell equal strings apart by their identity
            return value.encode(errors="surrogatepass")
        if id(value) not in self._numbers:
            is_set = isinstance(value, set | frozenset)
            components = (
                sorted(value, key=_get_sort_key) if is_set else self._graph.get_components(value)
            )
            if components is None:
                return None
            self._numbers[id(value)] = len(self._numbers), value
            self._queue.append(components)
        return self._numbers[id(value)][0]


def _get_sort_key(member: Any) -> str:
    """Return a key that sorts a set's members alike in every process, as far as possible.

    An order that differed between processes would only have the runs computed again.
    """
    return str(getattr(member, "__qualname__", None) or repr(member))
