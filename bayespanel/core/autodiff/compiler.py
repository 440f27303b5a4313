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
        """The same outputs as a function of the ``free`` inputs, with the others held as in ``x``.

        Whatever does not depend on the free inputs is worked out now, and becomes a constant.
        """
        operation, block, left, right = self._instructions
        values = tape.evaluate(self.code, self.constants, self.slots, np.arange(self.slots), x[None].copy())[0]
        varies = np.zeros(self.slots, bool)
        varies[free] = True
        tape.dependence(left, right, varies)
        first_result = self.slots - left.size
        kept = np.flatnonzero(varies[first_result:])

        # The new slots hold the free inputs, then the constants, then the results of the instructions that are kept.
        used = np.concatenate([left[kept], right[kept], self.outputs])
        settled = np.unique(used[~varies[used]])
        old_slots = np.concatenate([free, settled, first_result + kept])
        new_slot = np.zeros(self.slots, np.int64)
        new_slot[old_slots] = np.arange(old_slots.size)

        # A block of code is its operation, its length, its left operands and then its right ones.
        _, opens, counts = np.unique(block[kept], return_index=True, return_counts=True)
        blocks = 2 * (opens + np.arange(opens.size))
        code = np.empty(2 * (kept.size + opens.size), np.int64)
        code[blocks] = operation[kept[opens]]
        code[blocks + 1] = counts
        left_at = np.arange(kept.size) + np.repeat(blocks + 2 - opens, counts)
        code[left_at] = new_slot[left[kept]]
        code[left_at + np.repeat(counts, counts)] = new_slot[right[kept]]
        tape.mark(code, blocks, free.size, old_slots.size)

        program = copy.copy(self)
        program.code, program.blocks, program.slots = code, blocks, old_slots.size
        program.constants = values[settled]
        program.outputs = new_slot[self.outputs]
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
        """New slots for an array of this shape."""
        size = math.prod(shape)
        self.slots += size
        return np.arange(self.slots - size, self.slots).reshape(shape)

    def _emit(self, operation: str, left: Ints, right: Ints) -> Ints:
        """Write one block of code, unless the same one is there already. Return the slots of its results."""
        if left.shape != right.shape:
            left, right = np.broadcast_arrays(left, right)
        head = [getattr(tape, operation.upper()), left.size]
        block = np.concatenate([head, left.ravel(), right.ravel()]).astype(np.int64, copy=False).tobytes()
        if block not in self._written:
            self._written[block] = self._claim(left.shape)
        return self._written[block].reshape(left.shape)

    def _write(self, node: Expr, operands: list[Ints]) -> Ints:
        """The slots of a node's value, given its operands' slots. A gather needs no code, and a sum goes in pairs."""
        if node.operation == "gather":
            return np.asarray(np.concatenate([operand.ravel() for operand in operands])[node.data])
        if node.operation != "sum":
            return self._emit(node.operation, operands[0], operands[-1])
        terms = operands[0]
        while half := terms.shape[-1] // 2:
            pairs = self._emit("add", terms[..., :half], terms[..., half : 2 * half])
            terms = np.concatenate([pairs, terms[..., 2 * half :]], axis=-1)
        return terms[..., 0]
