"""A function that is given as an object, as from a notebook. It is pickled by value."""

import io
import pickle
import secrets
import sys
from annotationlib import Format, ForwardRef, get_annotations
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from types import FunctionType, LazyImportType, ModuleType
from typing import Any, TypeAliasType, cast, get_args, get_origin

import cloudpickle

from harness.base.errors import InputError
from harness.user_code.code import UserCode
from harness.user_code.modules import is_installed
from harness.user_code.object_graph import ObjectGraph, get_alias_value
from harness.user_code.object_ids import compute_object_id


@dataclass(frozen=True)
class CodeObject(UserCode):
    """A function that was given from Python, pickled with all of the user's code that it needs."""

    name: str
    pickled: bytes
    content_id: str
    untraceable_reason: str | None
    directory: None = None

    @classmethod
    def from_function(cls, function: Callable[..., Any], name: str) -> CodeObject:
        """Hash and pickle a function. Messages call it `name`.

        Raises:
            InputError: The function uses a value that cannot be pickled.
        """
        graph = ObjectGraph()
        reason = None
        try:
            content_id = compute_object_id(function, graph)
        except Exception as error:  # an object's own pickling may raise anything
            reason = f"it uses a value that cannot be hashed ({error})"
        untraceable = sorted(graph.untraceable_names)
        if untraceable:
            reason = f"it uses {' and '.join(untraceable)}"

        content = io.BytesIO()
        try:
            with _pickle_by_value(graph.modules):
                _Pickler(content).dump(function)
        except Exception as error:
            raise InputError(
                f"{name} uses a value that cannot be sent to a worker ({error}). "
                "Create that value inside the function."
            ) from None
        if reason:
            content_id = secrets.token_hex(16)  # no stored run has this id
        return cls(name, content.getvalue(), content_id, reason)

    @property
    def id(self) -> str:
        return self.content_id

    @property
    def scope(self) -> str:
        return "<objects>"  # cloudpickle gives functions that use one class the same class object

    def _load(self) -> Callable[..., Any]:
        return _unpickle_function(self.pickled)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A cloudpickle pickler for the values that cloudpickle rejects, or sends only by name.

    A worker cannot look up a name from a script or a notebook.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type(_unpickle_function)):  # a function under `functools.lru_cache`
            attributes = dict(vars(value))
            attributes.pop("cache_parameters", None)
            attributes.pop("__annotate__", None)
            return _wrap_in_cache, (value.__wrapped__, value.cache_parameters()), attributes
        if isinstance(value, FunctionType) and value.__annotate__:
            with _defer_undefined_names(value):
                return super().reducer_override(value)
        if isinstance(value, LazyImportType):  # `ObjectGraph` has resolved it, unless it is missing
            return type(None), ()
        if isinstance(value, ForwardRef):
            return ForwardRef, (value.__forward_arg__,)
        if isinstance(value, sentinel) and _is_sent_by_value(value):
            return sentinel, (value.__name__,)
        if isinstance(value, TypeAliasType) and _is_sent_by_value(value):
            return _make_alias, (value.__name__, _get_acyclic_value(value), value.__type_params__)
        return super().reducer_override(value)


@contextmanager
def _defer_undefined_names(function: FunctionType) -> Iterator[None]:
    """Within the block, let `function.__annotations__` hold a ForwardRef for an undefined name."""
    annotate = function.__annotate__
    function.__annotations__ = get_annotations(function, format=Format.FORWARDREF)
    try:
        yield
    finally:
        function.__annotate__ = annotate


def _is_sent_by_value(value: Any) -> bool:
    module = sys.modules.get(value.__module__)
    return module is None or not is_installed(module)


def _get_acyclic_value(alias: TypeAliasType) -> Any:
    """Return an alias's value, or Any if it contains an alias, which may lead back to it."""
    value = get_alias_value(alias)
    nested = [value]
    for entry in nested:
        nested.extend(get_args(entry))
        if isinstance(get_origin(entry) or entry, TypeAliasType):
            return Any
    return value


def _make_alias(name: str, value: Any, type_params: tuple[Any, ...]) -> Any:
    return TypeAliasType(name, value, type_params=type_params)


def _wrap_in_cache(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    """Put a new, empty cache around a function that has been unpickled."""
    return lru_cache(**parameters)(function)


@lru_cache(maxsize=64)
def _unpickle_function(pickled: bytes) -> Callable[..., Any]:
    return cast(Callable[..., Any], pickle.loads(pickled))


@contextmanager
def _pickle_by_value(modules: set[ModuleType]) -> Iterator[None]:
    """Within the block, pickle the content of these modules, which workers cannot import."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
