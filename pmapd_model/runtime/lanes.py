"""Steps along a bundle of runs, several at a time, as vector instructions.

Left to itself the compiler gathers every second entry one by one, and ends each loop with a tail
that costs as much as the rest of a run of a hundred. LLVM fits the width to any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from pmapd_model.runtime.prefetch import AHEAD, LINE, build_prefetch

# Two to eight registers, and no more than the shortest run.
LANES = 16

_INDEX, _WORD = ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZERO = _VECTOR([0.0] * LANES)


def _shuffled(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_WORD, LANES)(places))


def _spread(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, LANES)(None)
    return _shuffled(builder, builder.insert_element(empty, number, _WORD(0)), empty, [0] * LANES)


def _place(builder: Any, data: Any, at: Any, offset: int) -> Any:
    address = builder.gep(data, [builder.add(at, _INDEX(offset))])
    return builder.bitcast(address, _VECTOR.as_pointer())


def _read(builder: Any, data: Any, at: Any, step: int) -> Any:
    """`data[at + lane * step]` for a step of 1 or 2. Nothing after the last is read."""
    first = builder.load(_place(builder, data, at, 0), align=8)
    if step == 1:
        return first
    second = builder.load(_place(builder, data, at, LANES - 1), align=8)
    return _shuffled(builder, first, second, [2 * i + (2 * i >= LANES) for i in range(LANES)])


def _woven(builder: Any, even: Any, odd: Any) -> list[Any]:
    places = [i // 2 + i % 2 * LANES for i in range(2 * LANES)]
    return [_shuffled(builder, even, odd, half) for half in (places[:LANES], places[LANES:])]


def lanes_adder(down: int, across: int, terms: int) -> Any:
    """A function for kernels, `add(out, row, x, columns, weights, k, skipped)`; steps are 1 or 2.

    For each i from `k + skipped` to `k + LANES`, and each of `down` phases, it adds the sum of
    that phase's `terms` products `weights[j] * x[columns[j] + i * across]` to
    `out[row + i * down + phase]`. To the skipped rows it adds zero.
    """

    def in_python(
        out: Any, row: int, x: Any, columns: Any, weights: Any, k: int, skipped: int
    ) -> None:
        i = np.arange(k + skipped, k + LANES)
        for j in range(down * terms):
            out[row + i * down + j // terms] += weights[j] * x[columns[j] + i * across]

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, row, _, columns, weights, k, skipped = arguments
        out, x = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (0, 2)
        )
        sums, shift = [_ZERO] * down, builder.mul(k, _INDEX(across))
        for j in range(down * terms):
            read = _read(builder, x, builder.add(builder.extract_value(columns, j), shift), across)
            weight = _spread(builder, builder.extract_value(weights, j))
            product = builder.fmul(weight, read, flags=("contract",))
            sums[j // terms] = builder.fadd(product, sums[j // terms], flags=("contract", "nsz"))
        ahead = builder.add(builder.extract_value(columns, 0), shift)
        for line in range(0, LANES * across, LINE):
            build_prefetch(builder, _place(builder, x, ahead, AHEAD + line))
        skipped = _spread(builder, skipped)
        due = builder.icmp_signed(">=", skipped.type(list(range(LANES))), skipped)
        sums = [builder.select(due, each, _ZERO) for each in sums]
        at = builder.add(row, builder.mul(k, _INDEX(down)))
        for number, part in enumerate(sums if down == 1 else _woven(builder, *sums)):
            place = _place(builder, out, at, number * LANES)
            builder.store(builder.fadd(builder.load(place, align=8), part), place, align=8)

    def add(
        typing: Any, out: Any, row: Any, x: Any, columns: Any, weights: Any, k: Any, skipped: Any
    ) -> Any:
        index = types.int64
        return types.void(out, index, x, columns, weights, index, index), build

    return in_python if config.DISABLE_JIT else intrinsic(add)  # type: ignore[attr-defined]
