"""Functions `f` that return a number which they reach in many ways. @ marks the number."""

_DIRECT = {
    "global": "K = @\ndef f(): return K",
    "default": "def f(k: int = @) -> int: return k",
    "closure": "def make(k): return lambda: k\nf = make(@)",
    "namesake": "real = 7\ndef f(): return (@).real",
    "recursion": "def g(n): return f(n - 1)\ndef f(n=2): return g(n) if n else @",
    "set": "S = {'a', 'b', 'c' * @}\ndef f(): return max(map(len, S))",
    "cached": "import functools\n@functools.cache\ndef g(): return @\ndef f(): return g()",
    "decorated": """
import functools
def decorate(g):
    @functools.wraps(g)
    def inner(): return g()
    return inner
@decorate
def f(): return @
""",
    "shared helper": "def h(): return @\ndef g(): return h()\ndef f(): return g() + 0 * h()",
    "dataclass": """
import dataclasses
@dataclasses.dataclass(frozen=True)
class C:
    k: int = @
def f(): return C().k
""",
    "named tuple": "import typing\nclass C(typing.NamedTuple):\n k: int = @\ndef f(): return C().k",
    "enum": "import enum\nclass E(enum.Enum):\n K = @\ndef f(): return E.K.value",
    "class": """
import abc
class B(abc.ABC):
    @staticmethod
    def s(): return @
    @classmethod
    def c(cls): return cls.s()
class C(B):
    __slots__ = ('x',)
    @property
    def k(self): return super().c()
def f(): return C().k
""",
    "local class": "def f():\n class C:\n  k: int = @\n return C.k",
    "partial": "import functools\ng = functools.partial(max, @)\ndef f(): return g(0)",
    "library": "from numpy import sum\nimport numpy\nA = numpy.ones(@)\ndef f(): return sum(A)",
    "imported inside": "def f():\n import math\n return math.floor(@)",
}

_DECORATOR = """
import functools
class Times:
    def __init__(self, g, k):
        functools.update_wrapper(self, g)
        self.k = k
    def __call__(self): return {}
g = Times(lambda: 1, {})
def f(): return g()
"""
_INDIRECT = {
    "attribute": "def f(): return f.k\nf.k = @",
    "attribute of a cached function": """
import functools
@functools.cache
def g(): return 0
g.k = @
def f(): return g.k
""",
    "decorator's state": _DECORATOR.format("self.k", "@"),
    "decorator's code": _DECORATOR.format("@", 1),
    "bound and decorated": """
import functools
def decorate(g):
    return functools.wraps(g)(lambda self: g(self))
class C:
    @decorate
    def m(self): return self.k
c = C()
c.k = @
g = c.m
def f(): return g()
""",
    "wraps a library's": """
import functools, statistics
g = functools.wraps(statistics.mean)(lambda: @)
def f(): return g()
""",
    "pydantic default": """
import pydantic
class C(pydantic.BaseModel):
    k: int = @
def f(): return C().k
""",
    "pydantic private": """
import pydantic
class C(pydantic.BaseModel):
    _k: int = @
def f(): return C()._k
""",
    "setter": """
class C:
    k = property(lambda self: self._k)
    @k.setter
    def k(self, value): self._k = value * @
def f():
    c = C()
    c.k = 1
    return c.k
""",
    "metaclass": "class M(type):\n k = @\nclass C(metaclass=M): pass\ndef f(): return C.k",
    "__new__": "class C:\n def __new__(cls): return @\ndef f(): return C()",
    "__class_getitem__": "class C:\n def __class_getitem__(cls, _): return @\ndef f(): return C[0]",
    "special value": "class C:\n __k__ = @\ndef f(): return C.__k__",
    "docstring": "class C:\n '@'\ndef f(): return int(C.__doc__)",
    "annotation": "def g(x: @): pass\ndef f(): return g.__annotations__['x']",
    "field's metadata": """
import dataclasses
@dataclasses.dataclass
class C:
    x: int = dataclasses.field(metadata={'k': @})
def f(): return C.__dataclass_fields__['x'].metadata['k']
""",
}
_PYTHON_3_15 = {
    "lazy import": "lazy import fractions as q\ndef f(): return q.Fraction(@)",
    "lazy from": "lazy from decimal import Decimal\ndef f(): return Decimal(@)",
    "lazy submodules": """
lazy import xml.dom.minidom
lazy import xml.sax.saxutils
def f(): return len(xml.sax.saxutils.escape('x' * @)) * bool(xml.dom.minidom.Node)
""",
    "missing lazy import": "lazy import absent\ndef f(use=False): return absent.k if use else @",
    "undefined annotation": "def f(x: Undefined = None) -> list[Undefined]: return @",
    "undefined annotation, cached": """
import functools
@functools.cache
def g(x: Undefined = None): return @
def f(): return g()
""",
    "undefined annotation of a field": """
import dataclasses, typing
@dataclasses.dataclass
class C:
    k: Undefined = @
class N(typing.NamedTuple):
    c: Undefined
def f(): return N(C()).c.k
""",
    "type parameters": """
class Box[T]:
    def get[U: int](self, default: U) -> T | U: return default
def f[**P, *Ts](): return Box[int]().get(@)
""",
    "type alias": """
type Lots = list[float]
type Tree[T] = T | list[Tree[T]]
type Unknown = Undefined
def f(a: Lots = None, b: Tree[int] = None, c: Unknown = None): return @ * bool(Lots.__value__)
""",
    "sentinel": "UNSET = sentinel('UNSET')\ndef f(k=UNSET): return @ if k is UNSET else 0",
    "frozendict": "D = frozendict(k=@)\ndef f(): return D['k']",
}
SOURCES = _DIRECT | _INDIRECT | _PYTHON_3_15


def substitute_number(source, number):
    lines = source.split("\n")
    return "\n".join(
        line if line.strip().startswith("@") else line.replace("@", str(number)) for line in lines
    )
