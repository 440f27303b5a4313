"""Expressions written out as a tape for the kernels."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from bayespanel import progress
from bayespanel.core.autodiff.expression import Expr, in_order
from bayespanel.kernels import tape
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.density import Density


class Program:
    """The outputs as a function of the inputs. ``bindings`` gives expressions that stand in for placeholders."""

    def __init__(
        self, inputs: Sequence[Expr], outputs: Sequence[Expr], bindings: Mapping[Expr, Expr] | None = None
    ) -> None:
        bound = bindings or {}
        order = in_order(outputs, lambda node: [bound[node]] if node in bound else node.operands)
        contents = {node: node.data.tobytes() for node in order if node.operation == "constant"}
        distinct = {content: node for node, content in contents.items()}
        constants = list(distinct.values())
        self.constants: Reals = np.concatenate([np.zeros(0), *(node.data.ravel() for node in constants)])
        self.slots = 0
        self._written: dict[bytes, Ints] = {}  # each block of code, with its results' slots
        place = {node: self._claim(node.shape) for node in (*inputs, *constants)}
        place |= {node: place[distinct[content]].reshape(node.shape) for node, content in contents.items()}
        for node in order:
            if node in bound:
                place[node] = place[bound[node]]
            elif node not in place:
                place[node] = self._write(node, [place[operand] for operand in node.operands])
        self.code: Ints = np.frombuffer(b"".join(self._written), np.int64).copy()
        self.blocks: Ints = np.cumsum([0, *(len(block) // 8 for block in self._written)])[:-1]
        self._written.clear()
        tape.mark(self.code, self.blocks, sum(node.size for node in inputs), self.slots)
        self.outputs: Ints = np.concatenate([place[node].ravel() for node in outputs])
        self._shapes = [node.shape for node in outputs]

    def __call__(self, x: Reals) -> list[Reals]:
        """The outputs for each row of ``x``, which holds the flattened inputs."""
        flat = tape.evaluate(self.code, self.constants, self.slots, self.outputs, np.array(x, float, order="C"))
        stops = np.cumsum([math.prod(shape) for shape in self._shapes])
        parts = np.split(flat, stops[:-1], axis=1)
        return [part.reshape(len(x), *shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def given(self, x: Reals, free: Ints) -> "Program":
        """The same outputs as a function of the ``free`` inputs, with the others held as in ``x``."""
        operation, block, left, right = self._instructions
        values = tape.evaluate(self.code, self.constants, self.slots, np.arange(self.slots), x[None].copy())[0]
        varies = np.zeros(self.slots, bool)
        varies[free] = True
        tape.dependence(left, right, varies)
        first = self.slots - left.size
        kept = np.flatnonzero(varies[first:])
        used = np.concatenate([left[kept], right[kept], self.outputs])
        settled, place = np.unique(used[~varies[used]]), np.zeros(self.slots, np.int64)
        order = np.concatenate([free, settled, first + kept])
        place[order] = np.arange(order.size)

        _, opens, counts = np.unique(block[kept], return_index=True, return_counts=True)
        program = copy.copy(self)
        program.constants, program.slots, program.outputs = values[settled], order.size, place[self.outputs]
        program.blocks = 2 * (opens + np.arange(opens.size))
        program.code = code = np.empty(2 * (kept.size + opens.size), np.int64)
        code[program.blocks], code[program.blocks + 1] = operation[kept[opens]], counts
        at = np.arange(kept.size) + np.repeat(program.blocks + 2 - opens, counts)
        code[at], code[at + np.repeat(counts, counts)] = place[left[kept]], place[right[kept]]
        tape.mark(code, program.blocks, free.size, program.slots)
        return program

    @cached_property
    def _instructions(self) -> tuple[Ints, Ints, Ints, Ints]:
        """By instruction: its operation, its block, and its operands' slots."""
        counts = self.code[self.blocks + 1]
        block = np.repeat(np.arange(counts.size), counts)
        at = np.arange(block.size) + (self.blocks + 2 - (np.cumsum(counts) - counts))[block]
        return self.code[self.blocks][block] & tape.OPERATION, block, self.code[at], self.code[at + counts[block]]

    def density(self, data: tuple[Ints, Reals], is_closed_form: bool, outputs: int | None = None) -> Density:
        """The first output plus the likelihood kernel of the others, or of the first so many ``outputs``."""
        used = self.outputs[:outputs]
        with progress.paused():
            return Density(self.code, self.blocks, used, self.constants, self.slots, data, is_closed_form)

    def _claim(self, shape: tuple[int, ...]) -> Ints:
        size = math.prod(shape)
        self.slots += size
        return np.arange(self.slots - size, self.slots).reshape(shape)

    def _emit(self, operation: str, left: Ints, right: Ints) -> Ints:
        if left.shape != right.shape:
            left, right = np.broadcast_arrays(left, right)
        head = [getattr(tape, operation.upper()), left.size]
        block = np.concatenate([head, left.ravel(), right.ravel()]).astype(np.int64, copy=False).tobytes()
        if block not in self._written:
            self._written[block] = self._claim(left.shape)
        return self._written[block].reshape(left.shape)

    def _write(self, node: Expr, operands: list[Ints]) -> Ints:
        if node.operation == "gather":
            return np.asarray(np.concatenate([operand.ravel() for operand in operands])[node.data])
        if node.operation != "sum":
            return self._emit(node.operation, operands[0], operands[-1])
        terms = operands[0]
        while half := terms.shape[-1] // 2:
            pairs = self._emit("add", terms[..., :half], terms[..., half : 2 * half])
            terms = np.concatenate([pairs, terms[..., 2 * half :]], axis=-1)
        return terms[..., 0]
