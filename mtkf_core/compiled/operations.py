"""NumPy's operators and the functions of `mtkf_core.algebra`, as loops over the compiled types."""

# Numba compares an implementation's signature with its selector's, annotations included.
# mypy: disable-error-code="no-untyped-def"

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from numba import extending, types

from mtkf_core import algebra
from mtkf_core.algebra import lifted
from mtkf_core.compiled import linking
from mtkf_core.compiled.matrices import (
    MATRIX,
    VECTOR,
    Dense,
    matrix_view,
    new_like,
    new_matrix,
    new_vector,
    vector_view,
)
from mtkf_core.models import motion

OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
NUMBER = types.Number
PART = {**OPTIONS, **linking.options()}
helper = extending.register_jitable(**PART)
_overload: Any = extending.overload
_overload_method: Any = extending.overload_method
_overload_attribute: Any = extending.overload_attribute


def implements(function: Any, *kinds: Any) -> Callable[[Any], Any]:
    """Register the compiled form of `function` for leading arguments of these kinds."""

    def register(implementation: Any) -> Any:
        def select(*given: Any) -> Any:
            fits = (
                isinstance(have, want) if isinstance(want, type) else have == want
                for have, want in zip(given, kinds, strict=False)
            )
            return implementation if all(fits) else None

        _overload(function, jit_options=PART, strict=False)(select)
        return implementation

    return register


def _elementwise(operation: Any) -> None:
    @implements(operation, Dense, Dense)
    def both(a, b):
        c = new_like(a, a.rows, a.columns)
        if a.rows * a.columns == 4:
            x, y, z = a.data, b.data, c.data
            z[0], z[1] = operation(x[0], y[0]), operation(x[1], y[1])
            z[2], z[3] = operation(x[2], y[2]), operation(x[3], y[3])
            return c
        for i in range(a.rows * a.columns):
            c.data[i] = operation(a.data[i], b.data[i])
        return c


for _operation in (operator.add, operator.sub, operator.mul):
    _elementwise(_operation)


@implements(operator.mul, NUMBER, Dense)
def _scale(factor, a):
    c = new_like(a, a.rows, a.columns)
    if a.rows * a.columns == 4:
        x, z = a.data, c.data
        z[0], z[1], z[2], z[3] = factor * x[0], factor * x[1], factor * x[2], factor * x[3]
        return c
    for i in range(a.rows * a.columns):
        c.data[i] = factor * a.data[i]
    return c


@implements(operator.truediv, Dense, NUMBER)
def _divide(a, divisor):
    return (1.0 / divisor) * a


@helper
def _multiply(a, b, c, rows, depth, columns):
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(depth):
                total += a[i * depth + k] * b[k * columns + j]
            c[i * columns + j] = total


@implements(operator.matmul, MATRIX, Dense)
def _product(a, b):
    """The common sizes are spelt out, so that the compiler unrolls their loops."""
    c = new_like(b, a.rows, b.columns)
    depth, columns = a.columns, b.columns
    if depth == 2 and columns == 2:
        _multiply(a.data, b.data, c.data, a.rows, 2, 2)
    elif depth == 2:
        _multiply(a.data, b.data, c.data, a.rows, 2, columns)
    elif depth == 4 and columns == 4:
        _multiply(a.data, b.data, c.data, a.rows, 4, 4)
    elif depth == 4:
        _multiply(a.data, b.data, c.data, a.rows, 4, columns)
    elif depth == 3:
        _multiply(a.data, b.data, c.data, a.rows, 3, columns)
    else:
        _multiply(a.data, b.data, c.data, a.rows, depth, columns)
    return c


@implements(operator.matmul, VECTOR, VECTOR)
@implements(algebra.inner)
def _inner(a, b):
    total = 0.0
    for i in range(a.rows * a.columns):
        total += a.data[i] * b.data[i]
    return total


@_overload_attribute(Dense, "T", jit_options=PART)
def _transposed(a):
    def transpose(a):
        c = new_matrix(a.columns, a.rows)
        for i in range(a.rows):
            for j in range(a.columns):
                c.data[j * a.rows + i] = a.data[i * a.columns + j]
        return c

    return transpose


@_overload_method(Dense, "dot", jit_options=PART)
def _dot(a, b):
    return lambda a, b: a @ b


@implements(len, Dense)
def _length(a):
    return a.rows


@implements(algebra.columns)
def _columns(a):
    return a.columns


@implements(operator.getitem, VECTOR, types.SliceType)
def _slice(a, part):
    return vector_view(a.data, part.start, min(part.stop, a.rows) - part.start, 1)


@implements(motion.usual_transition)
def _usual_transition(model, dt):
    return motion.transition(model, model.process_noise, dt)


@implements(algebra.zeros)
def _zeros(rows, columns):
    c = new_matrix(rows, columns)
    algebra.fill(c, 0.0)
    return c


@implements(algebra.zero_vector)
def _zero_vector(size):
    c = new_vector(size, 1)
    algebra.fill(c, 0.0)
    return c


@implements(algebra.eye)
def _eye(size):
    c = algebra.zeros(size, size)
    for i in range(size):
        c[i, i] = 1.0
    return c


@implements(algebra.outer)
def _outer(a, b):
    c = new_matrix(a.rows, b.rows)
    _multiply(a.data, b.data, c.data, a.rows, 1, b.rows)
    return c


@implements(algebra.trace)
def _trace(a):
    total = 0.0
    for i in range(a.rows):
        total += a[i, i]
    return total


@implements(algebra.symmetric)
def _symmetric(a):
    c = new_matrix(a.rows, a.rows)
    for i in range(a.rows):
        for j in range(i + 1):
            c[i, j] = c[j, i] = 0.5 * (a[i, j] + a[j, i])
    return c


@helper
def _factor(s, shift, f, size):
    """LDLᵀ of S − shift·I: L goes below f's diagonal, LD above, 1/D on it. False if indefinite."""
    for i in range(size):
        pivot = s[i * size + i] - shift
        for j in range(i):
            value = s[j * size + i]
            for k in range(j):
                value -= f[k * size + i] * f[j * size + k]
            f[j * size + i] = value
            f[i * size + j] = value * f[j * size + j]
            pivot -= value * f[i * size + j]
        if not pivot > 0.0:
            return False
        f[i * size + i] = 1.0 / pivot
    return True


@helper
def _substitute(f, b, c, size, columns):
    for j in range(columns):
        for i in range(size):
            value = b[i * columns + j]
            for k in range(i):
                value -= f[i * size + k] * c[k * columns + j]
            c[i * columns + j] = value
        for i in range(size - 1, -1, -1):
            value = c[i * columns + j] * f[i * size + i]
            for k in range(i + 1, size):
                value -= f[k * size + i] * c[k * columns + j]
            c[i * columns + j] = value


@helper
def _factored(s):
    f = new_matrix(s.rows, s.rows)
    if not (_factor(s.data, 0.0, f.data, s.rows) or _factor(lifted(s).data, 0.0, f.data, s.rows)):
        algebra.fill(f, math.nan)
    return f


@implements(algebra.solve)
def _solve(s, b):
    c = new_like(b, b.rows, b.columns)
    if s.rows == 2:
        determinant = s.data[0] * s.data[3] - s.data[1] * s.data[1]
        # Cramer's rule needs one division, and is as exact as a factorisation at this size.
        if 0.0 < determinant < math.inf and s.data[0] > 0.0:
            scale = 1.0 / determinant
            p, q, r = scale * s.data[3], scale * s.data[1], scale * s.data[0]
            for j in range(b.columns):
                first, second = b.data[j], b.data[b.columns + j]
                c.data[j], c.data[b.columns + j] = p * first - q * second, r * second - q * first
            return c
    _substitute(_factored(s).data, b.data, c.data, s.rows, b.columns)
    return c


@implements(algebra.pencil)
def _pencil(a, b, u, v):
    return a, b, u, v


@implements(algebra.forms)
def _forms(parts, s):
    return algebra.general_forms(parts, s)


@implements(algebra.log_det)
def _log_det(s):
    f = _factored(s)
    total = 0.0
    for i in range(s.rows):
        total -= math.log(f[i, i])
    return total


@implements(algebra.exceeds)
def _exceeds(s, floor):
    f = new_matrix(s.rows, s.rows)
    if s.rows == 4:
        return _factor(s.data, floor, f.data, 4)
    return _factor(s.data, floor, f.data, s.rows)


@implements(algebra.block)
def _block(a, row, column, rows, columns):
    c = new_matrix(rows, columns)
    for i in range(rows):
        for j in range(columns):
            c[i, j] = a[row + i, column + j]
    return c


@implements(algebra.add_block)
def _add_block(a, row, column, part):
    for i in range(part.rows):
        for j in range(part.columns):
            a[row + i, column + j] += part[i, j]


@implements(algebra.matrix_at)
def _matrix_at(flat, start, rows, columns):
    return matrix_view(flat.data, start, rows, columns)


@implements(algebra.store)
def _store(flat, start, value):
    for i in range(value.rows * value.columns):
        flat.data[start + i] = value.data[i]


@implements(algebra.put)
def _put(place, value):
    for i in range(value.rows * value.columns):
        place.data[i] = value.data[i]


@implements(algebra.fill)
def _fill(a, value):
    for i in range(a.rows * a.columns):
        a.data[i] = value
