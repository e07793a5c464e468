"""The components of functions, classes and modules that determine what a function computes.

Hashing a pickle would not do: it holds file names and line numbers, and sets in any order.
"""

import dis
import inspect
import sys
from annotationlib import Format, ForwardRef, get_annotations
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import WRAPPER_ASSIGNMENTS, cached_property, lru_cache
from types import CodeType, FunctionType, LazyImportType, MappingProxyType, MethodType, ModuleType
from typing import Any, ParamSpec, TypeAliasType, TypeVar, TypeVarTuple

from harness.user_code.modules import is_installed

_EMPTY_CELL = sentinel("_EMPTY_CELL")
_CACHED_FUNCTION = type(lru_cache(print))
# The attributes that functools.wraps and Python's own decorators set on a function.
_WRAPPER_ATTRIBUTES = {
    *WRAPPER_ASSIGNMENTS, "__wrapped__", "__isabstractmethod__", "cache_parameters"
}  # fmt: skip
# The attributes that Python sets on a class, or derives from the class's other members.
_IMPLICIT_CLASS_ATTRIBUTES = {
    "__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__firstlineno__",
    "__static_attributes__", "__annotations__", "__annotations_cache__", "__annotate_func__",
    "__annotate__", "__slots__", "__slotnames__", "__abstractmethods__", "__hash__",
    "__match_args__",
    "__orig_bases__", "__parameters__", "__type_params__", "__classdictcell__",
    "__dataclass_params__", "__dataclass_fields__", "__signature__", "__class_vars__",
}  # fmt: skip
# Attributes that count only for code which names them.
_METADATA_ATTRIBUTES = {
    "__name__", "__qualname__", "__doc__", "__annotations__", "__version__", "__all__"
}  # fmt: skip
_ANNOTATION_READERS = {"get_type_hints", "get_annotations", "signature", "fields"}
# With these, code reaches values that it does not name.
_UNTRACEABLE_BUILTINS = {"globals", "eval", "exec"}
_UNTRACEABLE_ATTRIBUTES = {"__globals__", "f_globals"}
_GLOBAL_OPCODES = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
_ATTRIBUTE_OPCODES = {"LOAD_ATTR", "LOAD_METHOD", "LOAD_CONST"}  # the last is for getattr


class ObjectGraph:
    """Decomposes values for hashing, and collects facts about the values that it visits.

    Attributes:
        modules: The user's own modules that were visited.
        untraceable_names: Names such as eval, by which code can reach values that it does not name.
    """

    def __init__(self) -> None:
        self.modules: set[ModuleType] = set()
        self.untraceable_names: set[str] = set()
        self._accessed_names: set[str] = set()  # attributes and annotation readers
        self._user_objects: dict[int, Any] = {}  # the user's functions, classes and modules, by id

    def get_components(self, value: Any) -> list[Any] | None:
        """Return the values that represent `value` in a hash, or None if its own pickle does."""
        if isinstance(value, CodeType):
            shape = [value.co_argcount, value.co_kwonlyargcount, value.co_varnames]
            return [*shape, value.co_code, value.co_consts, value.co_names, value.co_exceptiontable]
        if isinstance(value, ModuleType):
            members = self._get_members(value) if self._is_user_module(value) else None
            return [value.__name__, members]
        if isinstance(value, type):
            return self._decompose_class(value) if self._is_user_module(value.__module__) else None
        if isinstance(value, FunctionType):
            return self._decompose_function(value)
        if isinstance(value, property):
            return [value.fget, value.fset, value.fdel, _get_instance_state(value)]
        if isinstance(value, TypeAliasType):
            return [value.__name__, get_alias_value(value)]
        if isinstance(value, TypeVar | ParamSpec | TypeVarTuple | sentinel | LazyImportType):
            return [repr(value)]
        if isinstance(value, ForwardRef):
            return [value.__forward_arg__]
        if isinstance(value, cached_property):
            return [value.func]
        if isinstance(value, MappingProxyType):
            return [dict(value)]
        if isinstance(value, classmethod) or (callable(value) and hasattr(value, "__wrapped__")):
            return [value.__wrapped__, *self._decompose_wrapper(value)]
        return None

    def get_metadata(self) -> list[Any]:
        """Return the names, docstrings and annotations of visited objects, if code reads them."""
        names = self._accessed_names & _METADATA_ATTRIBUTES
        if self._accessed_names & _ANNOTATION_READERS:
            names.add("__annotations__")
        metadata: list[Any] = []
        for value in list(self._user_objects.values()):
            for name in sorted(names):
                if name == "__annotations__":
                    metadata.append(get_annotations(value, format=Format.FORWARDREF))
                else:
                    metadata.append(getattr(value, name, None))
        return metadata

    def _decompose_function(self, function: FunctionType) -> list[Any]:
        """Return a function's code, defaults, closure and globals, or a library's function's name.

        A library's lambda or local function has no name that identifies it, and is decomposed too.
        """
        # Not by `__module__` alone, which functools.wraps may have taken from a library.
        has_user_code = self._is_user_module(function.__globals__.get("__name__"))
        is_user_function = self._is_user_module(function.__module__) or has_user_code
        if not is_user_function and "<" not in function.__qualname__:
            return [function.__module__, function.__qualname__]

        code = function.__code__
        global_names = {
            each.argval for each in _get_instructions(code) if each.opname in _GLOBAL_OPCODES
        }
        used_names: set[str] = set()  # globals, attributes and imports alike
        for inner in _iter_code_objects(code):
            used_names.update(inner.co_names)
        if has_user_code and not code.co_filename.startswith("<string>"):
            self._scan_user_function(function, global_names, used_names)

        namespace = function.__globals__
        _resolve_lazy_imports(namespace, global_names)
        return [
            code,
            function.__defaults__,
            function.__kwdefaults__,
            [_get_cell_value(cell) for cell in function.__closure__ or ()],
            [(name, namespace[name]) for name in sorted(global_names) if name in namespace],
            _get_attributes(function),
            vars(function).get("__wrapped__"),
        ]

    def _scan_user_function(
        self, function: FunctionType, global_names: set[str], used_names: set[str]
    ) -> None:
        """Collect the attributes that a function reads, and its untraceable names.

        Args:
            function: A function that the user wrote.
            global_names: The globals and builtins that its code loads.
            used_names: All names in its code, those of attributes too.
        """
        self._user_objects[id(function)] = function
        for each in _get_instructions(function.__code__):
            if each.opname in _ATTRIBUTE_OPCODES and isinstance(each.argval, str):
                self._accessed_names.add(each.argval)
        self._accessed_names |= global_names & _ANNOTATION_READERS

        builtin_names = global_names - function.__globals__.keys()
        self.untraceable_names |= builtin_names & _UNTRACEABLE_BUILTINS
        self.untraceable_names |= used_names & _UNTRACEABLE_ATTRIBUTES
        if {"sys", "modules"} <= used_names:
            self.untraceable_names.add("sys.modules")

    def _decompose_class(self, cls: type) -> list[Any]:
        """Return a class's name, bases, metaclass, members and field metadata."""
        special = {name: value for name, value in vars(cls).items() if _is_special(name, value)}
        fields = vars(cls).get("__dataclass_fields__", {})
        return [
            cls.__name__,
            cls.__bases__,
            type(cls),
            self._get_members(cls),
            special,
            {name: field.metadata for name, field in fields.items()},
            _get_pydantic_components(cls),
        ]

    def _decompose_wrapper(self, wrapper: Any) -> list[Any]:
        """Return what a decorator's object holds beside the function that it wraps."""
        if isinstance(wrapper, MethodType):  # which shows its function's attributes as its own
            return [wrapper.__func__, wrapper.__self__]
        if type(wrapper) in (staticmethod, classmethod, _CACHED_FUNCTION):
            return [_get_attributes(wrapper)]
        if type(wrapper).__module__.startswith("numba.") and hasattr(wrapper, "targetoptions"):
            return _get_numba_settings(wrapper)

        # A library's own decorated function holds nothing of the user's.
        module = sys.modules.get(getattr(wrapper, "__module__", ""))
        if (
            module
            and is_installed(module)
            and any(wrapper is known for known in vars(module).values())
        ):
            return []
        return _get_instance_state(wrapper)

    def _get_members(self, owner: Any) -> list[tuple[str, Any]]:
        """Return the members of a user's class or module, in the order of their definition."""
        self._user_objects[id(owner)] = owner
        if isinstance(owner, ModuleType):
            _resolve_lazy_imports(vars(owner), list(vars(owner)))
        return [(name, value) for name, value in vars(owner).items() if _is_member(name, value)]

    def _is_user_module(self, module: ModuleType | str | None) -> bool:
        """Return whether a module is the user's own, and if so add it to `modules`.

        A name that no imported module has counts as the user's.
        """
        resolved = module if isinstance(module, ModuleType) else sys.modules.get(module or "")
        if resolved is None:
            return True
        if is_installed(resolved):
            return False
        if sys.modules.get(resolved.__name__) is resolved:
            self.modules.add(resolved)
        return True


def get_alias_value(alias: TypeAliasType) -> Any:
    """Return the value of a `type` statement, or Any if it names what only a type checker sees."""
    try:
        return alias.__value__
    except NameError, ImportError:
        return Any


def _resolve_lazy_imports(namespace: dict[str, Any], names: Iterable[str]) -> None:
    """Resolve the lazy imports among `names`, as their first use would. One may be missing."""
    for name in names:
        if isinstance(namespace.get(name), LazyImportType):
            with suppress(ImportError):
                namespace[name] = namespace[name].resolve()


def _is_member(name: str, value: Any) -> bool:
    """Return whether an entry of a class or module is a function, or has an ordinary name.

    The function that evaluates deferred annotations is no member.
    """
    is_implicit = name.startswith(("__", "_abc_")) or inspect.ismemberdescriptor(value)
    is_function = isinstance(value, FunctionType) and not name.startswith("__annotate")
    return is_function or not is_implicit


def _is_special(name: str, value: Any) -> bool:
    """Return whether a class's entry is a __special__ one that is the user's, yet no member."""
    if not name.startswith("__") or name in _IMPLICIT_CLASS_ATTRIBUTES or _is_member(name, value):
        return False
    return not (name.startswith("__pydantic_") or inspect.ismemberdescriptor(value))


def _get_attributes(function: Any) -> dict[str, Any]:
    """Return the attributes that were set on a function, without those that any wrapper has."""
    attributes = getattr(function, "__dict__", {})
    return {name: value for name, value in attributes.items() if name not in _WRAPPER_ATTRIBUTES}


def _get_instance_state(value: Any) -> list[Any]:
    """Return the class of a decorator's object, with its attributes and slots."""
    if type(value) is property:
        return []
    slots = {}
    for cls in type(value).__mro__:
        for name, member in vars(cls).items():
            if inspect.ismemberdescriptor(member) and not name.startswith("__"):
                slots[name] = getattr(value, name, None)
    return [type(value), _get_attributes(value), slots]


def _get_pydantic_components(cls: type) -> list[Any]:
    """Return a pydantic class's fields, validators and configuration. Other classes have none.

    Its schema follows from these, and cannot be hashed itself, since it holds memory addresses.
    """
    decorators = vars(cls).get("__pydantic_decorators__")
    if decorators is None:
        return []
    fields = getattr(cls, "__pydantic_fields__", None) or getattr(cls, "model_fields", {})
    rules = []
    for group in decorators.__dataclass_fields__:  # field validators, serializers, and so on
        for name, rule in getattr(decorators, group).items():
            rules.append((name, rule.info))
    return [dict(fields), rules, vars(cls).get("__pydantic_config__")]


def _get_numba_settings(compiled: Any) -> list[Any]:
    """Return the options, such as fastmath, and the given types of a function under numba.

    Both change what the compiled code computes.
    """
    options = {key: value for key, value in compiled.targetoptions.items() if value}
    options.pop("nopython", None)
    types = [] if getattr(compiled, "_can_compile", True) else compiled.nopython_signatures
    return [options, list(map(str, types))]


def _get_cell_value(cell: Any) -> Any:
    """Return the value of a closure's variable, or _EMPTY_CELL if it has no value yet."""
    try:
        return cell.cell_contents
    except ValueError:
        return _EMPTY_CELL


def _iter_code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and those of the functions and classes inside it, at any depth."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _iter_code_objects(constant)


def _get_instructions(code: CodeType) -> list[dis.Instruction]:
    """Return the instructions of a code object and of all that is nested in it."""
    instructions: list[dis.Instruction] = []
    for inner in _iter_code_objects(code):
        instructions.extend(dis.get_instructions(inner))
    return [each for each in instructions if each.opname != "EXTENDED_ARG"]
