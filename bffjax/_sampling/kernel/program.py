"""Recording a function of draws as a few steps, which cpp/program.h runs. So no physics is written
twice.

The function is ordinary NumPy code on arrays with the draws along their last axis. It is called
once, with `Rows` in their place. Those are linear combinations of the program's registers, each of
which will hold one number for each draw. Linear operations only change the combinations. Any other
operation becomes a step, and writes new registers.
So does a traced constant, whose numbers reach the kernel only when it runs.
"""

import enum
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Int

from ..._base.arrays import Array, Symbolic, is_traced, pad_to
from .batch import Function


class Step(enum.IntEnum):
    """In the order of cpp/program.h."""

    LINEAR = 0
    MULTIPLY = 1
    DIVIDE = 2
    SQRT = 3
    LOG = 4
    NORMALS = 5
    STORE = 6
    POWERS = 7
    PRODUCTS = 8
    HISTOGRAMS = 9


_ELEMENTWISE = {
    np.multiply: Step.MULTIPLY,
    np.divide: Step.DIVIDE,
    np.sqrt: Step.SQRT,
    np.log: Step.LOG,
}


class Rows(Symbolic, np.lib.mixins.NDArrayOperatorsMixin):
    """Where an array has an entry for each draw, `terms` has the weight of each register. Register
    0 holds ones.
    """

    def __init__(self, program: "Program", terms: np.ndarray) -> None:
        self.program = program
        self.terms = terms
        self.shape = terms.shape

    def __len__(self) -> int:
        return len(self.terms)

    def __getitem__(self, index: Any) -> "Rows":
        return Rows(self.program, self.terms[index])

    def reshape(self, *shape: int) -> "Rows":
        return Rows(self.program, self.terms.reshape(shape))

    def sum(self, axis: int) -> "Rows":
        return Rows(self.program, self.terms.sum(axis))

    def __array_function__(
        self, function: Callable[..., Any], _: Any, args: Any, kwargs: Any
    ) -> Any:
        if function in (np.concatenate, np.vstack):
            parts = [self.program.terms(part) for part in args[0]]
            return Rows(self.program, function(parts, **kwargs))
        if function is np.split:
            return [Rows(self.program, part) for part in np.split(self.terms, *args[1:], **kwargs)]
        if function is np.ones_like:
            return 0 * self + 1
        return NotImplemented

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, a: Any, b: Any = None) -> Any:
        program = self.program
        if ufunc is np.matmul and is_traced(a):
            return program.traced_product(a, b)
        a, b = (program.traced_constant(x) if is_traced(x) else x for x in (a, b))
        operands = (a, b)[: ufunc.nin]

        # Linear operations only change the combinations.
        if ufunc in (np.add, np.subtract, np.negative):
            terms: list[Any] = [program.terms(each) for each in operands]
            return Rows(program, ufunc(*terms))
        if ufunc in (np.multiply, np.matmul) and not isinstance(a, Rows):
            return Rows(program, ufunc(a, b.terms))
        if ufunc in (np.multiply, np.divide) and not isinstance(b, Rows):
            return Rows(program, ufunc(a.terms, b))

        if ufunc is np.power and b in (2, 0.5):
            return a * a if b == 2 else np.sqrt(a)
        if ufunc not in _ELEMENTWISE:
            return NotImplemented
        sources = np.broadcast_arrays(*map(program.registers, operands))
        results = program.add(_ELEMENTWISE[ufunc], np.ravel(sources), sources[0].size)
        return results.reshape(*sources[0].shape, program.count)


class Program:
    """To the function it is a `Batch`. Each sum is a function there, which later picks it from the
    kernel's results.
    """

    def __init__(
        self, function: Function, dimension: int, attached: int = 0, stream: int = 0
    ) -> None:
        self.arrays: list[Array] = []  # two for each step
        self.count = 1
        self.value_count = 0
        self.sum_count = 0
        self.histogram_count = 0
        self.known: dict[bytes, int] = {}  # the combinations that have a register
        self.latent = self._fresh(dimension)
        self.attached = self._fresh(attached)
        self.stream = stream
        self.result = function(self)
        if isinstance(self.result, Rows):
            self.add(Step.STORE, self.registers(self.result))
            self.value_count = len(self.result)

    @property
    def step_count(self) -> int:
        return len(self.arrays) // 2

    def results(self, values: Array, sums: Array, histograms: Array) -> Any:
        """What the function returned, from the kernel's arrays."""
        if isinstance(self.result, dict):
            return {name: pick(sums, histograms) for name, pick in self.result.items()}
        return values

    def traced_product(self, matrix: Array, x: Rows) -> Rows:
        rows = matrix.reshape(math.prod(matrix.shape[:-1]), len(x))
        product = self.add(Step.LINEAR, self.registers(x), len(rows), matrix=rows)
        return product.reshape(*matrix.shape[:-1], self.count)

    def traced_constant(self, constant: Array) -> Rows:
        """It is a number, or has a last axis of 1."""
        ones = Rows(self, np.ones((1, 1)))
        return self.traced_product(constant.reshape(*constant.shape[:-1], 1).astype(float), ones)

    def _fresh(self, count: int) -> Rows:
        self.count += count
        return Rows(self, np.eye(count, self.count, self.count - count))

    def terms(self, x: Any) -> Array:
        """A constant has a last axis of 1, which is then its weight on register 0."""
        x = self.traced_constant(x) if is_traced(x) else x
        terms = x.terms if isinstance(x, Rows) else np.atleast_1d(np.asarray(x, float))
        return pad_to(terms, *terms.shape[:-1], self.count)

    def add(
        self, step: Step, sources: Any, results: int = 0, stream: int = 0, matrix: Any = None
    ) -> Rows:
        matrix = np.zeros((0, len(sources))) if matrix is None else matrix
        self.arrays += [
            np.array([[step, results, stream, *sources]], np.int64),
            matrix,
        ]
        return self._fresh(results)

    def registers(self, x: Any) -> Int[Array, "..."]:
        """The register of each row. Combinations that have none yet are computed."""
        terms = self.terms(x)
        rows = terms.reshape(-1, self.count)
        registers = rows.argmax(axis=1)
        is_register = (np.count_nonzero(rows, axis=1) == 1) & (rows.max(axis=1) == 1)
        new: list[int] = []
        for i in np.flatnonzero(~is_register):
            key = rows[i].tobytes().rstrip(b"\0")  # the same, however many registers are added
            if key not in self.known:
                self.known[key] = self.count + len(new)
                new.append(int(i))
            registers[i] = self.known[key]
        if new:
            sources = np.flatnonzero(rows[new].any(axis=0))
            self.add(Step.LINEAR, sources, len(new), matrix=rows[new][:, sources])
        return registers.reshape(terms.shape[:-1])

    def normals(self, stream: int, count: int) -> Rows:
        return self.add(Step.NORMALS, [], count + count % 2, stream)[:count]

    def _summed(self, step: Step, x: Rows, places: np.ndarray) -> Callable[..., np.ndarray]:
        self.add(step, self.registers(x))
        first = self.sum_count
        self.sum_count = self.sum_count + int(places.max(initial=-1)) + 1
        return lambda sums, _: sums[first + places]

    def moments(self, x: Rows) -> Callable[..., np.ndarray]:
        low, high = np.sort(np.indices((len(x) + 1,) * 2), axis=0)
        return self._summed(Step.PRODUCTS, np.vstack([1.0, x]), high * (high + 1) // 2 + low)  # type: ignore[list-item,arg-type]

    def powers(self, x: Rows) -> Callable[..., np.ndarray]:
        return self._summed(Step.POWERS, x, np.arange(4 * len(x)).reshape(-1, 4).T)

    def histograms(self, x: Rows) -> Callable[..., np.ndarray]:
        self.add(Step.HISTOGRAMS, self.registers(x))
        first = self.histogram_count
        self.histogram_count = self.histogram_count + len(x)
        return lambda _, counts: counts[first : first + len(x)]


def program_for(function: Function, dimension: int, attached: int, stream: Any) -> Program | None:
    """None for a function with an operation that the native kernel lacks, such as exp or >."""
    try:
        return Program(function, dimension, attached, stream)
    except (TypeError, AttributeError):  # if the function is simply wrong, JAX will say so
        return None
