"""A portable kernel as CUDA C++.

`cupyx.jit` has no structures, local arrays or loops of a known type, and warns that it is
experimental. Here the types come from the annotations, and a variable keeps its first one. There
is no ``while``, so every loop has a bound. Whatever is not understood is an error.
"""

import ast
import inspect
import math
import typing
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..._backend import CudaKernel
from . import primitives

THREADS, _WARP = 64, 32
_NUMBERS = {bool: "bool", int: "long long", float: "double"}
_POINTERS = {np.float64: "double*", np.float32: "float*", np.int64: "long long*"}
_OPERATORS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.And: "&&", ast.Or: "||", ast.Not: "!",
    ast.USub: "-", ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">",
    ast.GtE: ">=",
}  # fmt: skip
_DIVISIONS = {ast.FloorDiv: "quotient", ast.Mod: "modulo"}
_PAIR = tuple[float, float]

Typed = tuple[str, Any]


@cache
def hints_of(annotated: Any) -> dict[str, Any]:
    """The types of a record's fields, or of a function's parameters and result."""
    return typing.get_type_hints(annotated, include_extras=True)


def _types_of(annotated: Any) -> dict[str, Any]:
    """The same for one thread, to which a strip is a number."""
    numbers = {primitives.Strip: float, tuple[primitives.Strip, primitives.Strip]: _PAIR}
    return {name: numbers.get(hint, hint) for name, hint in hints_of(annotated).items()}


def is_record(hint: Any) -> bool:
    return hasattr(hint, "_fields")


def fields_of(kind: type, prefix: str = "") -> list[tuple[str, Any]]:
    """The names and types of a record's fields, with the records among them spread out."""
    return [
        field
        for name, hint in hints_of(kind).items()
        for field in (fields_of(hint, f"{name}_") if is_record(hint) else [(name, hint)])
        for field in [(prefix + field[0], field[1])]
    ]


class TranslatedKernel(CudaKernel):
    """It takes a job's fields, then the number of its first item, and the count of all of them."""

    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__("portable", function.__name__.lstrip("_"), ("double",))
        self._definitions: dict[Any, str] = {}
        self._threads = 1
        kind, fields = next(iter(hints_of(function).values())), []
        for name, hint in fields_of(kind):
            fields.append((f"{name}_", "int" if hint is bool else self.type_name(hint)))
        call, parameters = self.function_name(function), "".join(f"{t} {x}, " for x, t in fields)
        values = ", ".join(f"{x} != 0" if t == "int" else x for x, t in fields)
        self.items_in_block = THREADS // self._threads
        self._entry = f"""
template <typename Real>
__global__ void __launch_bounds__({THREADS})
{self.name}({parameters}long long first, long long n) {{
  first += ((long long)blockIdx.x * {THREADS} + threadIdx.x) / {self._threads};
  if (first < n) {call}({self.type_name(kind)}{{{values}}}, first);
}}"""

    @cached_property
    def source(self) -> str:
        return "\n".join([super().source, *self._definitions.values(), self._entry])

    def type_name(self, hint: Any) -> str:
        if not is_record(hint):
            plain: dict[Any, str] = {**_NUMBERS, type(None): "void", _PAIR: "Pair"}
            return plain.get(hint) or _POINTERS[hint.__metadata__[0]]
        if hint not in self._definitions:
            fields = "".join(f"{self.type_name(t)} {x}_; " for x, t in _types_of(hint).items())
            self._definitions[hint] = f"struct {hint.__name__}Record {{ {fields}}};"
        return f"{hint.__name__}Record"

    def function_name(self, function: Any) -> str:
        if function.__module__ == primitives.__name__:
            if function in (primitives.shared, primitives.strips):
                self._threads = _WARP
            return function.__name__
        name = f"{function.__module__.rpartition('.')[2]}_{function.__name__.lstrip('_')}"
        if function not in self._definitions:
            self._definitions[function] = _Translation(self, function).definition(name)
        return name


class _Translation:
    """One function. Its variables get a trailing underscore, which keeps them clear of C++."""

    def __init__(self, kernel: TranslatedKernel, function: Any) -> None:
        self._kernel, self._function = kernel, function
        self._types, self._arrays = _types_of(function), {}  # type: dict[str, Any], dict[str, str]

    def definition(self, name: str) -> str:
        (tree,), named = ast.parse(inspect.getsource(self._function)).body, self._kernel.type_name
        result, given = named(self._types.pop("return")), len(self._types)
        body = self._block(tree.body)  # type: ignore[attr-defined]
        changed = {
            x.id for x in ast.walk(tree) if isinstance(x, ast.Name) and type(x.ctx) is ast.Store
        }
        declared = []
        for x, kind in self._types.items():
            is_reference = is_record(kind) and x not in changed  # only a parameter is never stored
            plain = f"const {named(kind)}& {x}_" if is_reference else f"{named(kind)} {x}_"
            declared.append(self._arrays.get(x, plain))
        # A function with a loop is large, and pasting it into every caller slows the compiler.
        has_loop = any(isinstance(node, ast.For) for node in ast.walk(tree))
        head = f"__device__ {'__noinline__ ' * has_loop}{result} {name}"
        variables = "".join(f"{each};\n" for each in declared[given:])
        return f"{head}({', '.join(declared[:given])}) {{\n{variables}{body}}}"

    def _block(self, statements: list[ast.stmt]) -> str:
        return "".join(f"{self._statement(each)}\n" for each in statements)

    def _statement(self, node: ast.stmt) -> str:
        match node:
            case ast.Expr(ast.Constant()):
                return ""
            case ast.Expr(value):
                return f"{self._code(value)};"
            case ast.Return(value):
                return f"return {self._code(value) if value else ''};"
            case ast.Break() | ast.Continue():
                return f"{type(node).__name__.lower()};"
            case ast.If(test, body, other):
                return (
                    f"if ({self._code(test)}) {{{self._block(body)}}} else {{{self._block(other)}}}"
                )
            case ast.For(ast.Name(name), ast.Call(ast.Name(over), limits), body, []):
                ends = [self._code(each) for each in limits]
                start, stop, step = (["0"] * (len(ends) == 1) + ends + ["1"])[:3]
                if over != "range":
                    self._kernel.function_name(self._global(ast.Name(over)))
                    start, step = f"{start} + threadIdx.x % {_WARP}", str(_WARP)
                first = self._store(ast.Name(name), ("i", int))
                head = f"long long i = {start}, stop = {stop}, step = {step}; "
                head += "step > 0 ? i < stop : i > stop; i += step"
                return f"for ({head}) {{ {first}\n{self._block(body)}}}"
            case ast.AugAssign(target, operator, value):
                return self._store(target, self._typed(ast.BinOp(target, operator, value)))
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("local"), [size])):
                self._types[name] = primitives.Doubles
                self._arrays[name] = f"double {name}_[{self._code(size)}]"
                return ""
            case ast.Assign([ast.Tuple(targets)], value):
                if isinstance(value, ast.Tuple):
                    codes, kinds = zip(*map(self._typed, value.elts), strict=True)
                    head = "".join(f"auto t{i} = {code}; " for i, code in enumerate(codes))
                else:
                    code, kind = self._typed(value)
                    kinds = typing.get_args(kind) or tuple(_types_of(kind).values())
                    head = f"auto [{', '.join(f't{i}' for i in range(len(kinds)))}] = {code}; "
                pairs = enumerate(zip(targets, kinds, strict=True))
                return (
                    f"{{ {head}{' '.join(self._store(x, (f't{i}', t)) for i, (x, t) in pairs)} }}"
                )
            case ast.Assign(targets, value):
                code, kind = self._typed(value)
                stores = " ".join(self._store(target, ("t0", kind)) for target in targets)
                return f"{{ auto t0 = {code}; {stores} }}"
        raise self._refusal(node)

    def _store(self, target: ast.expr, value: Typed) -> str:
        if isinstance(target, ast.Name):
            if target.id == "_":
                return ""
            self._types.setdefault(target.id, value[1])
        code, kind = self._typed(target)
        if kind != value[1]:
            raise self._refusal(target, "changes its type")
        return f"{code} = {value[0]};"

    def _code(self, node: ast.expr) -> str:
        return self._typed(node)[0]

    def _typed(self, node: ast.expr) -> Typed:
        match node:
            case ast.Name(name) if name in self._types:
                return f"{name}_", self._types[name]
            case ast.Constant() | ast.Name() | ast.Attribute(ast.Name("math")):
                return self._constant(self._global(node))
            case ast.Attribute(value, name):
                code, kind = self._typed(value)
                return f"{code}.{name}_", _types_of(kind)[name]
            case ast.Subscript(value, index):
                code, kind = self._typed(value)
                return f"{code}[{self._code(index)}]", int if kind is primitives.Integers else float
            case ast.Tuple([left, right]):
                return f"Pair{{{self._code(left)}, {self._code(right)}}}", _PAIR
            case ast.UnaryOp(operator, value):
                code, kind = self._typed(value)
                is_not = isinstance(operator, ast.Not)
                return f"({_OPERATORS[type(operator)]}{code})", bool if is_not else kind
            case ast.BinOp(left, operator, right):
                (a, b), kind = self._numbers([left, right])
                if isinstance(operator, ast.Div):
                    return f"((double){a} / {b})", float
                if type(operator) in _DIVISIONS and kind is int:
                    return f"{_DIVISIONS[type(operator)]}({a}, {b})", int
                if type(operator) in _OPERATORS:
                    return f"({a} {_OPERATORS[type(operator)]} {b})", kind
            case ast.BoolOp(operator, values):
                return f"({_OPERATORS[type(operator)].join(map(self._code, values))})", bool
            case ast.Compare(first, operators, others):
                codes, signs = [*map(self._code, [first, *others])], map(type, operators)
                tests = (f"{codes[i]} {_OPERATORS[x]} {codes[i + 1]}" for i, x in enumerate(signs))
                return f"({' && '.join(tests)})", bool
            case ast.IfExp(test, yes, no):
                (a, b), kind = self._numbers([yes, no])
                return f"({self._code(test)} ? {a} : {b})", kind
            case ast.Call(function, values, []):
                return self._call(self._global(function), values)
        raise self._refusal(node)

    def _call(self, function: Any, values: list[ast.expr]) -> Typed:
        if function is primitives.fetch:
            kind = self._global(values[2])
            array, index = map(self._code, values[:2])
            return f"(({self._kernel.type_name(kind)}*){array})[{index}]", kind
        codes, kind = self._numbers(values)
        listed = ", ".join(codes)
        if is_record(function):
            return f"{self._kernel.type_name(function)}{{{listed}}}", function
        if function in _NUMBERS:
            return f"(({_NUMBERS[function]}){listed})", function
        if function in (min, max, abs):
            return f"{function.__name__}_of<{_NUMBERS[kind]}>({listed})", kind
        if function in (math.floor, math.ceil):
            return f"((long long){function.__name__}({listed}))", int
        if function.__module__ == "math":
            listed = ", ".join(f"(double){code}" for code in codes)
            return f"{function.__name__}({listed})", bool if function is math.isnan else float
        result = kind if function is primitives.after else _types_of(function)["return"]
        return f"{self._kernel.function_name(function)}({listed})", result

    def _numbers(self, nodes: list[ast.expr]) -> tuple[list[str], Any]:
        """The code of each, and the type that they have together."""
        typed = [self._typed(node) for node in nodes]
        kinds = [kind for _, kind in typed]
        other = next((kind for kind in kinds if kind not in _NUMBERS), None)
        return [code for code, _ in typed], other or (float if float in kinds else int)

    def _global(self, node: ast.expr) -> Any:
        names = self._function.__globals__
        return eval(ast.unparse(node), names, names.get("ON_GPU"))

    def _constant(self, value: Any) -> Typed:
        if is_record(value):
            fields = ", ".join(self._constant(each)[0] for each in value)
            return f"{self._kernel.type_name(type(value))}{{{fields}}}", type(value)
        if isinstance(value, int):
            return (str(value).lower(), bool) if type(value) is bool else (f"({value}LL)", int)
        return f"({float(value)!r})".replace("inf", "INF").replace("nan", "NOT_A_NUMBER"), float

    def _refusal(self, node: ast.AST, fault: str = "is not portable") -> TypeError:
        return TypeError(f"in {self._function.__name__}, `{ast.unparse(node)}` {fault}")
