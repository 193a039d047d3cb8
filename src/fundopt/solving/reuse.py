"""Small problems of one shape, compiled once. For these, compiling takes longer than solving."""

import threading
from collections.abc import Callable
from functools import lru_cache

import cvxpy as cp

from fundopt.arrays import Array

Given = Array | cp.Parameter
Build = Callable[..., cp.Problem]

_SMALL = 4_000  # numbers in all; a parameter is dense, so a larger problem is better off with its zeros left out


@lru_cache(16)
def _template(
    build: Build, shapes: tuple[tuple[int, ...], ...], first_psd: bool, thread: int
) -> tuple[cp.Problem, list[cp.Parameter]]:
    parameters = [cp.Parameter(shape, PSD=first_psd and not place) for place, shape in enumerate(shapes)]
    return build(*parameters), parameters


def built(build: Build, *arrays: Array, reuse: bool = True, first_psd: bool = False) -> cp.Problem:
    """`build(*arrays)`. It is good until the next call, so solve it and read it first."""
    if not reuse or sum(each.size for each in arrays) > _SMALL or not all(each.size for each in arrays):
        return build(*arrays)
    problem, parameters = _template(build, tuple(each.shape for each in arrays), first_psd, threading.get_ident())
    for parameter, values in zip(parameters, arrays, strict=True):
        parameter.save_value(values)  # the setter would test a matrix's eigenvalues
    return problem
