"""Enclose a graph over many boxes at once.

A graph becomes a flat array of instructions on registers. One compiled interpreter runs any tape, so a new model
compiles nothing. A register holds one interval in each lane, and the lanes cover a block of boxes × rows of data.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from intervals._jit import helper, jit
from intervals._support import Bytes, Floats, InputError, Ints
from intervals.arithmetic import rounding
from intervals.arithmetic.kernels import ALWAYS_SMOOTH
from intervals.arithmetic.lanes import call_kernel, kernel_address
from intervals.arithmetic.operations import Op, Regularity
from intervals.expression.graph import Node, depending_on, named, topological

# Enough lanes to hide the cost of each instruction, and few enough for the live registers to stay in cache.
LANES = 128

# What an instruction adds to the regularity. A part that no variable reaches is smooth wherever it is defined.
_UNGRADED, _GRADED, _GRADED_CONSTANT = range(3)
_UNKNOWN, _DEFINED, _SMOOTH = (float(Regularity[name]) for name in ("UNKNOWN", "DEFINED", "SMOOTH"))
_ONE_ROW = np.empty((0, 1))


class Enclosure(NamedTuple):
    """Ends of shape (boxes, outputs, rows), NaN where empty, and a `Regularity` of shape (boxes, rows)."""

    lo: Floats
    hi: Floats
    regularity: Bytes


class Tape:
    """A graph compiled for evaluation on intervals.

    Only the first `graded` outputs (by default, all) count toward the regularity. Where those are LIPSCHITZ, further
    outputs that are their first derivatives enclose every slope; where they are SMOOTH, so do higher derivatives.
    With `along`, the regularity is that of the outputs as functions of those variables alone, the others being held at
    any values for which the outputs are defined. A `held` variable encloses one constant, as a column does.

    Registers are numbered variables first, then columns, then constants. Each row of `code` is (op, k, target, a, b,
    grading), and the rows from `row_start` on depend on the columns.
    """

    def __init__(
        self,
        outputs: Sequence[Node],
        variables: Sequence[str],
        columns: Sequence[str] = (),
        graded: int | None = None,
        along: Sequence[str] | None = None,
        held: Sequence[str] = (),
    ) -> None:
        self.variables, self.columns = tuple(variables), tuple(columns)
        order = topological(outputs)
        register = {named(name): index for index, name in enumerate([*variables, *columns])}
        leaves = [node for node in order if not node.args and node not in register]
        self.constants = np.array([enclose_leaf(leaf) for leaf in leaves]).reshape(-1, 2)
        register.update({leaf: index for index, leaf in enumerate(leaves, len(register))})

        by_row = depending_on(order, columns) if columns else set()
        per_box = [node for node in order if node.args and node not in by_row]
        per_row = [node for node in order if node.args and node in by_row]
        self.row_start = len(per_box)
        # What is computed once for a box is read again for each block of rows.
        kept = {*register, *outputs, *(operand for node in per_row for operand in node.args if operand not in by_row)}
        self.registers = _allocate(per_box + per_row, register, kept)

        varying = depending_on(order, set(variables) - set(held))
        judged = set(order if graded is None else topological(outputs[:graded]))
        if along is not None:
            judged &= depending_on(order, along)
        self.code = _instructions(per_box + per_row, register, varying, judged)
        self.results: Ints = np.array([register[output] for output in outputs], dtype=np.int64)

    def enclose(self, lo: Floats, hi: Floats, data: Floats | None = None) -> Enclosure:
        """Enclose the outputs over boxes (boxes, variables), at each row of `data` (columns, rows).

        Each enclosure holds the output's values at all points of the box where it is defined.
        """
        data = _ONE_ROW if data is None else plain_array(data, float)
        lo, hi = plain_array(lo, float), plain_array(hi, float)
        if lo.shape != hi.shape or lo.shape[1:] != (len(self.variables),) or data.shape[:-1] != (len(self.columns),):
            raise ValueError(f"Boxes {lo.shape}, {hi.shape} and data {data.shape} do not fit this tape.")
        shape = (len(lo), len(self.results), data.shape[1])
        out = Enclosure(np.empty(shape), np.empty(shape), np.empty(shape[::2], dtype=np.uint8))
        if out.regularity.size:
            program = (self.code, self.row_start, self.registers, self.constants, self.results)
            _run(kernel_address(), *program, lo, hi, data, *out)
        return out


def plain_array(array: Any, dtype: Any = None) -> Any:
    """Return a contiguous, writable array. Any other kind would make numba compile again."""
    array = np.ascontiguousarray(array, dtype=dtype)
    return array if array.flags.writeable else array.copy()


def enclose_leaf(leaf: Node) -> tuple[float, float]:
    if leaf.op is Op.NAME:
        raise InputError(f"'{leaf.value}' has no value. Give it bounds, or replace it by a number.")
    return rounding.PI if leaf.op is Op.PI else rounding.enclose_fraction(leaf.value)


def _allocate(steps: list[Node], register: dict[Node, int], kept: set[Node]) -> int:
    """Give each step a register, reusing those that are spent but never an operand's own, and return their count."""
    last_reader = {operand: node for node in steps for operand in node.args}
    count = len(register)
    spent: list[int] = []
    for node in steps:
        if not spent:
            spent.append(count)
            count += 1
        register[node] = spent.pop()
        for operand in node.args:
            if last_reader.get(operand) is node and operand not in kept:
                del last_reader[operand]
                spent.append(register[operand])
    return count


def _instructions(steps: list[Node], register: dict[Node, int], varying: set[Node], judged: set[Node]) -> Ints:
    code: list[int] = []
    power = Op.POW
    for node in steps:
        op, a, b = node.op, node.args[0], node.args[-1]
        graded = node in judged and op not in ALWAYS_SMOOTH
        grading = (_GRADED if node in varying else _GRADED_CONSTANT) if graded else _UNGRADED
        code += op, b not in varying if op is power else node.value, register[node], register[a], register[b], grading
    return np.fromiter(code, np.int64, len(code)).reshape(-1, 6)


@helper
def execute(kernel: int, code: Ints, start: int, stop: int, n: int, file: Floats, grades: Floats) -> None:
    """Run instructions on the first n lanes of a register file (registers, 2, lanes)."""
    base, half = np.int64(file.ctypes.data), 8 * file.shape[2]
    for i in range(start, stop):
        target, a, b = base + 2 * half * code[i, 2], base + 2 * half * code[i, 3], base + 2 * half * code[i, 4]
        grade = 0 if code[i, 5] == _UNGRADED else np.int64(grades.ctypes.data) + half * (code[i, 5] - 1)
        call_kernel(kernel, code[i, 0], code[i, 1], n, a, a + half, b, b + half, target, target + half, grade)


@jit
def _run(
    kernel: int,
    code: Ints,
    row_start: int,
    registers: int,
    constants: Floats,
    results: Ints,
    lo: Floats,
    hi: Floats,
    data: Floats,
    out_lo: Floats,
    out_hi: Floats,
    regularity: Bytes,
) -> None:
    (boxes, variables), (columns, rows) = lo.shape, data.shape
    # Lanes go to boxes first: the more rows share a lane, the less the instructions for a box alone are repeated.
    box_block = min(boxes, LANES)
    row_block = min(rows, LANES // box_block)
    lanes = (box_block * row_block + 7) // 8 * 8
    file = np.empty((registers, 2, lanes))
    grades, box_grades = np.empty((2, lanes)), np.empty((2, lanes))
    for c in range(len(constants)):
        for end in range(2):
            for lane in range(lanes):
                file[variables + columns + c, end, lane] = constants[c, end]

    for first_box in range(0, boxes, box_block):
        width = min(box_block, boxes - first_box)
        # Whole vectors are faster than a remainder, so spare lanes repeat work whose results nobody reads.
        n = min(lanes, (width * row_block + 7) // 8 * 8)
        for lane in range(n):
            box = first_box + lane % width
            box_grades[0, lane] = box_grades[1, lane] = _SMOOTH
            for v in range(variables):
                file[v, 0, lane], file[v, 1, lane] = lo[box, v], hi[box, v]
        execute(kernel, code, 0, row_start, n, file, box_grades)

        for first_row in range(0, rows, row_block):
            for lane in range(n):
                grades[0, lane], grades[1, lane] = box_grades[0, lane], box_grades[1, lane]
            for c in range(columns):
                for r in range((n + width - 1) // width):
                    value = data[c, min(first_row + r, rows - 1)]
                    for lane in range(r * width, min(n, (r + 1) * width)):
                        file[variables + c, 0, lane] = file[variables + c, 1, lane] = value
            execute(kernel, code, row_start, len(code), n, file, grades)

            for r in range(min(row_block, rows - first_row)):
                for b in range(width):
                    lane = r * width + b
                    grade = grades[0, lane] if grades[1, lane] >= _DEFINED else _UNKNOWN
                    regularity[first_box + b, first_row + r] = np.uint8(grade)
                    for o in range(len(results)):
                        out_lo[first_box + b, o, first_row + r] = file[results[o], 0, lane]
                        out_hi[first_box + b, o, first_row + r] = file[results[o], 1, lane]
