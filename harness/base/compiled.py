"""Numba kernels, whose type annotations are their signatures. They are compiled on import."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import is_jitted

from harness.base.arrays import BoolArray, FloatArray, IntArray
from harness.base.identity import hash_bytes


def _make_array_type(element: object, dimensions: int, *, writable: bool = False) -> object:
    """Return numba's type for a C-contiguous array, which is read-only unless `writable`."""
    return numba.types.Array(element, dimensions, "C", readonly=not writable)


# The types of a kernel's array parameters. A kernel may write only to those that end in Out.
FloatArray1D = Annotated[FloatArray, _make_array_type(numba.float64, 1)]
FloatArray1DOut = Annotated[FloatArray, _make_array_type(numba.float64, 1, writable=True)]
FloatArray2D = Annotated[FloatArray, _make_array_type(numba.float64, 2)]
FloatArray2DOut = Annotated[FloatArray, _make_array_type(numba.float64, 2, writable=True)]
FloatArray3D = Annotated[FloatArray, _make_array_type(numba.float64, 3)]
FloatArray3DOut = Annotated[FloatArray, _make_array_type(numba.float64, 3, writable=True)]
IntArray1D = Annotated[IntArray, _make_array_type(numba.int64, 1)]
IntArray1DOut = Annotated[IntArray, _make_array_type(numba.int64, 1, writable=True)]
IntArray2D = Annotated[IntArray, _make_array_type(numba.int64, 2)]
IntArray2DOut = Annotated[IntArray, _make_array_type(numba.int64, 2, writable=True)]
IntArray3DOut = Annotated[IntArray, _make_array_type(numba.int64, 3, writable=True)]
BoolArray1D = Annotated[BoolArray, _make_array_type(numba.boolean, 1)]
BoolArray1DOut = Annotated[BoolArray, _make_array_type(numba.boolean, 1, writable=True)]
BoolArray2D = Annotated[BoolArray, _make_array_type(numba.boolean, 2)]
BoolArray2DOut = Annotated[BoolArray, _make_array_type(numba.boolean, 2, writable=True)]

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function with numba at once, for the types of its annotations and no others.

    Each parameter must be a float, an int, a bool, one of this module's array types, or a
    NamedTuple of these whose arrays are writable. The code is cached beside the source, or else in
    the user's cache directory.

    Copy arrays in loops. For `a[:] = b`, numba compiles its string formatting, for the sake of an
    error message, which takes longer than most modules of kernels.
    """
    parameters = inspect.signature(function).parameters.values()
    signature = tuple(_get_numba_type(parameter.annotation) for parameter in parameters)
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    compiled.source_hash = _hash_sources(function)
    with suppress(RuntimeError):  # no cache directory is writable
        compiled._cache = _KernelCache(function, compiled.source_hash)
    compiled.compile(signature)
    compiled.disable_compile()
    return cast(Callable[P, R], compiled)


def _get_numba_type(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, tuple):
        fields = map(_get_numba_type, inspect.get_annotations(annotation).values())
        return numba.types.BaseTuple.from_types(tuple(fields), annotation)
    return _SCALARS.get(annotation) or annotation.__metadata__[0]


def _hash_sources(function: Callable[..., Any]) -> str:
    """Hash a kernel's source file, and the kernels and constants that numba compiles into it."""
    code = function.__code__
    values = [function.__globals__.get(name) for name in code.co_names]
    modules = [value for value in values if isinstance(value, ModuleType)]
    values += [vars(module).get(name) for module in modules for name in code.co_names]

    parts = [hash_bytes(Path(code.co_filename).read_bytes())]
    for value in values:
        if is_jitted(value):
            parts.append(cast(Any, value).source_hash)
        elif isinstance(value, int | float | tuple):
            parts.append(repr(value))
    return hash_bytes(" ".join(parts).encode())


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """A cache of compiled code that is keyed on `source_hash`, and replaces corrupt files.

    numba's own key covers only the kernel's file, so a caller would keep the stale code of a kernel
    in another file. A full disk or a crashed node can leave a cache file empty or truncated.
    """

    def __init__(self, function: Callable[..., Any], source_hash: str) -> None:
        super().__init__(function)
        self._source_hash = source_hash

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return *super()._index_key(signature, codegen), self._source_hash

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba's own method first imports all that it could compile, which takes half a second.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling a corrupt file may raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # the kernel works without its cache
            super().save_overload(signature, compiled)
