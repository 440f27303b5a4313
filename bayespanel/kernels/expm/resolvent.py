"""Time passing in rows of phases, at a cost that does not grow with their rates.

With A the rate matrix times the gap, exp(A) is close to the real part of sum(c / (z - A)) over eight poles z, which
are worked on as one pack. Within a row each phase leads only to the next, so z - A is solved by sweeps along the rows
and a small system for their first phases. The way back measures the error, from how far that sum is from its own
derivative.

Rates are kept in slots: each phase's rate onward; then for each link between rows, each phase's rate along it; and
last each phase's total.
"""

from typing import NamedTuple

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints, Reals, inlined, inner
from bayespanel.kernels.layout import section
from bayespanel.kernels.packs import WIDTH, complex_zeros, load_complex, reciprocal, store, total

# From scripts/fit_poles.py.
_POLES = [
    8.760424088528447 + 1.4155944248020462j,
    8.35362631062815 + 4.246087991310072j,
    7.520686271220923 + 7.0743148400584195j,
    6.217729257969668 + 9.898458176717483j,
    4.3634661299513775 + 12.716727845726975j,
    1.808702759305722 + 15.527265884326807j,
    -1.7472176746047356 + 18.324459540932793j,
    -7.062456084012078 + 21.061760896371357j,
]
_RESIDUES = [
    483.46830253620317 + 5740.797960277359j,
    -976.9872375343256 - 3789.3049103369513j,
    725.4216272035841 + 1618.0841684701645j,
    -287.1844872010348 - 427.2445000429276j,
    61.43547808571244 + 64.20320447856155j,
    -6.4031889885288225 - 4.723749000943926j,
    0.2514164915523758 + 0.12591509254550678j,
    -0.0019106057983639937 - 0.000526394328642707j,
]
_PACKS = np.concatenate([part(numbers) for numbers in (_POLES, _RESIDUES) for part in (np.real, np.imag)])
_FASTEST_CYCLE = 40.0  # of rate times gap: beyond it, a peaked law may oscillate faster than the error can show


class Rows(NamedTuple):
    """The chain's structure, and space for what steps leave for the way back."""

    opens: Ints  # by row: its first phase, and its first link; one more pair at the end
    links: Ints  # by link: the row that it enters, and its first slot less its first phase. Each row has one or more
    slot: Ints  # by transition
    source: Ints
    slots: int  # without the totals
    rates: Reals  # by step and slot
    kept: Reals  # complex packs, by step: see `_places`
    work: Reals  # complex packs, twice by row
    bar: Reals  # by slot


@inner
def _aligned(packs: int) -> Reals:
    """Space for complex packs, none of whose parts straddles two lines of the processor's cache."""
    space = np.empty((2 * packs + 1) * WIDTH)
    return space[-(np.int64(space.ctypes.data) // 8) % WIDTH :]


@inner
def rows_of(ints: Ints, steps: int) -> Rows:
    """With space for so many steps."""
    opens, slots = section(ints, ints, layout.PHASE_ROWS), section(ints, ints, layout.SIZES)[layout.SLOTS]
    phases, count = opens[opens.size - 2], opens.size // 2 - 1
    return Rows(
        opens,
        section(ints, ints, layout.PHASE_LINKS),
        section(ints, ints, layout.PHASE_SLOT),
        section(ints, ints, layout.SOURCE),
        slots,
        np.empty(steps * (slots + phases)),
        _aligned(steps * (2 * phases + count * count)),
        _aligned(2 * count),
        np.empty(slots),
    )


@inlined
def _places(rows: Rows, step: int) -> tuple[int, int, int, Reals]:
    """Where a step's packs begin, and its rates.

    The packs are 1 / (z + total) by phase, the solution by phase, and the small system's inverse by pair of rows.
    """
    count, phases = rows.opens.size // 2 - 1, rows.opens[rows.opens.size - 2]
    first = step * (2 * phases + count * count)
    return first, first + phases, first + 2 * phases, rows.rates[np.uint64(step * (rows.slots + phases)) :]


@inlined
def _extent(rows: Rows, row: int) -> tuple[int, int, int, int]:
    """Its first phase and that after its last; and the same for its links."""
    at, opens = np.uint64(2 * row), rows.opens
    return opens[at], opens[at + np.uint64(2)], opens[at + np.uint64(1)], opens[at + np.uint64(3)]


@inlined
def _link(rows: Rows, link: int) -> tuple[int, int]:
    return rows.links[np.uint64(2 * link)], rows.links[np.uint64(2 * link + 1)]


@inlined
def _invert(packs: Reals, first: int, size: int) -> None:
    """A square matrix, in place, by Gauss and Jordan."""
    for k in range(size):
        pivot = reciprocal(load_complex(packs, first + k * size + k))
        store(packs, first + k * size + k, complex_zeros() + 1.0)
        for j in range(size):
            store(packs, first + k * size + j, load_complex(packs, first + k * size + j) * pivot)
        for i in range(size):
            if i != k:
                factor = load_complex(packs, first + i * size + k)
                store(packs, first + i * size + k, complex_zeros())
                for j in range(size):
                    at = first + i * size + j
                    store(packs, at, load_complex(packs, at) - factor * load_complex(packs, first + k * size + j))


@inlined
def _may_oscillate(rate: Reals, totals: Reals, first: int, end: int) -> bool:
    """Whether a row is quick, and is left much faster from a later phase than from its first."""
    quickest, most = 0.0, 0.0
    for k in range(np.uint64(first), np.uint64(end)):
        quickest, most = max(quickest, totals[k]), max(most, totals[k] - rate[k])
    return quickest > _FASTEST_CYCLE and most > 2 * (totals[first] - rate[first])


@inlined
def wait(rows: Rows, step: int, q: Reals, gap: float, v: Reals, out: Reals, low: int, high: int) -> bool:
    """Carry ``v`` over the gap into ``out``, from ``low`` up to ``high``. Say whether the error can be measured."""
    count = rows.opens.size // 2 - 1
    kept, arriving, (stays, solved, inverse, rate) = rows.kept, rows.work, _places(rows, step)
    totals, poles, residues = rate[np.uint64(rows.slots) :], load_complex(_PACKS, 0), load_complex(_PACKS, 1)
    for at in range(rows.slots + solved - stays):
        rate[at] = 0.0
    for r in range(rows.slot.size):
        rate[np.uint64(rows.slot[r])] += q[r] * gap
        totals[np.uint64(rows.source[r])] += q[r] * gap
    for i in range(count):
        store(arriving, i, complex_zeros())
        for j in range(count):
            store(kept, inverse + i * count + j, complex_zeros() + (1.0 if i == j else 0.0))
    for i in range(count):
        first, end, first_link, end_link = _extent(rows, i)
        if _may_oscillate(rate, totals, first, end):
            return False
        for link in range(first_link, end_link):
            j, offset = _link(rows, link)
            taken, flow = complex_zeros(), load_complex(arriving, j)  # transforms of the time until the link is taken
            for k in range(end - 1, first - 1, -1):
                if link == first_link:
                    store(kept, stays + k, reciprocal(poles + totals[np.uint64(k)]))
                taken = (taken * rate[np.uint64(k)] + rate[np.uint64(offset + k)]) * load_complex(kept, stays + k)
                flow += taken * v[np.uint64(k)]
            store(arriving, j, flow)
            store(kept, inverse + i * count + j, load_complex(kept, inverse + i * count + j) - taken)
    _invert(kept, inverse, count)
    for j in range(count):
        flow, (first, end, _, _) = complex_zeros(), _extent(rows, j)
        for i in range(count):
            flow += load_complex(arriving, i) * load_complex(kept, inverse + i * count + j)
        for k in range(first, end):
            y = (flow + v[np.uint64(k)]) * load_complex(kept, stays + k)
            store(kept, solved + k, y)
            flow = y * rate[np.uint64(k)]
            if low <= k < high:
                out[np.uint64(k)] = total(residues * y)
    return True


@inlined
def wait_pullback(rows: Rows, step: int, q_bar: Reals, gap: float, g: Reals, v_bar: Reals) -> float:
    """From the gradient ``g`` of the result: add to ``q_bar``, and fill in ``v_bar``.

    Returns the product of ``g`` and the result as the sum's derivative gives it. Without error the two would be equal.
    """
    kept, work, bar, (stays, solved, inverse, rate) = rows.kept, rows.work, rows.bar, _places(rows, step)
    count, residues, product = rows.opens.size // 2 - 1, load_complex(_PACKS, 1), complex_zeros()
    for i in range(count):  # what is gained before leaving each row
        u, is_live, (first, end, _, _) = complex_zeros(), False, _extent(rows, i)
        for k in range(end - 1, first - 1, -1):
            if is_live := is_live or g[np.uint64(k)] != 0.0:
                u = (u * rate[np.uint64(k)] + residues * g[np.uint64(k)]) * load_complex(kept, stays + k)
        store(work, count + i, u)
    for i in range(count):  # and all that is gained by entering it
        u = complex_zeros()
        for j in range(count):
            u += load_complex(kept, inverse + i * count + j) * load_complex(work, count + j)
        store(work, i, u)
    for i in range(count):
        onward, (first, end, first_link, end_link) = complex_zeros(), _extent(rows, i)
        for k in range(end - 1, first - 1, -1):
            gain = residues * g[np.uint64(k)]
            for link in range(first_link, end_link):
                j, offset = _link(rows, link)
                gain += load_complex(work, j) * rate[np.uint64(offset + k)]
            u = (gain + onward * rate[np.uint64(k)]) * load_complex(kept, stays + k)
            y = load_complex(kept, solved + k)
            for link in range(first_link, end_link):
                j, offset = _link(rows, link)
                bar[np.uint64(offset + k)] = total(y * (load_complex(work, j) - u))
            bar[np.uint64(k)], v_bar[np.uint64(k)] = total(y * (onward - u)), total(u)
            product, onward = product + y * u, u
    for r in range(rows.slot.size):
        q_bar[r] += gap * bar[np.uint64(rows.slot[r])]
    return total(product)
