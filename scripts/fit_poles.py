"""Print the poles and residues of the rational function that stands for exp in `bayespanel.kernels.expm.resolvent`.

It is fitted by least squares on the negative real axis, where the eigenvalues of stiff chains lie, and on a circle
that touches the origin from the left, which holds those of a peaked sojourn law. The residues are linear in the fit.
The poles are moved by vector fitting: each round takes the zeros of a fitted weight function as the new ones.
"""

import numpy as np
from numpy.typing import NDArray

type Complex = NDArray[np.complex128]

PAIRS, RADIUS, ROUNDS = 8, 8.0, 30
_COSINES = np.cos(np.linspace(0, np.pi, 400))[:-1]
POINTS = np.r_[9 * (_COSINES - 1) / (_COSINES + 1), RADIUS * (np.exp(1j * np.linspace(0, np.pi, 120)) - 1)]


def fractions(poles: Complex) -> Complex:
    """By point: what multiplies the real parts of the residues, and then their imaginary parts."""
    upper, lower = 1 / (poles - POINTS[:, None]), 1 / (poles.conj() - POINTS[:, None])
    return np.hstack([upper + lower, 1j * (upper - lower)]) / 2


def solve(columns: Complex) -> NDArray[np.float64]:
    """The real combination of the columns that is nearest to exp."""
    stacked, target = np.vstack([columns.real, columns.imag]), np.r_[np.exp(POINTS).real, np.exp(POINTS).imag]
    scale = np.linalg.norm(stacked, axis=0)
    return np.linalg.lstsq(stacked / scale, target, rcond=1e-17)[0] / scale


def moved(poles: Complex) -> Complex:
    basis = fractions(poles)
    real, imaginary = solve(np.hstack([basis, -np.exp(POINTS)[:, None] * basis]))[2 * PAIRS :].reshape(2, PAIRS)
    halves = np.r_[real + 1j * imaginary, real - 1j * imaginary] / 2
    zeros = np.linalg.eigvals(np.diag(np.r_[poles, poles.conj()]) + halves)
    return zeros[np.argsort(zeros.imag)][PAIRS:]


def main() -> None:
    heights = np.linspace(1.2, 19, PAIRS)
    poles, best = 7 - heights**2 / 22 + 1j * heights, (np.inf, heights + 0j, heights + 0j)
    for _ in range(ROUNDS):
        poles = moved(poles)
        parts = solve(fractions(poles))
        error = np.abs(fractions(poles) @ parts - np.exp(POINTS)).max()
        best = min(best, (error, poles, parts[:PAIRS] + 1j * parts[PAIRS:]), key=lambda each: each[0])
    print(f"Largest error: {best[0]:.2g}\n_POLES = {best[1].tolist()}\n_RESIDUES = {best[2].tolist()}")


if __name__ == "__main__":
    main()
