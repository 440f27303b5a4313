"""Fit the table of Coxian rates that stand in for Weibull and Gamma sojourns.

Form. A sojourn starts in phase 1 of n. Phase k moves to k + 1 at rate m_k (k < n) and exits at
rate e_k. With L = log(shape) and x = L mapped from the table's range of shapes to [-1, 1],

    log m_k = sum_j move[k][j] T_j(x),        log e_k = L sum_j exit[k][j] T_j(x),

where T_j are Chebyshev polynomials. At shape 1 every exit rate is 1, so the law is exactly
exponential. All rates are then rescaled to give the required mean; the fit is made at mean 1.

Method. On a grid of shapes and times the fit compares, with those of the true law, the survival
function and the transition probabilities of a process that alternates between two states of that
shape, at mean ratios up to 5 and from fresh and equilibrium starts. All are simple in the Laplace
domain, and are inverted by Euler summation of the Bromwich integral. Each error is divided by a
tolerance that is proportional to |L| near shape 1, which fits the derivative in shape there, and
that widens above shape 3. The loss is the sum of squares plus a higher power, which
approaches a minimax fit, with penalties on large total rates and on rough dependence on shape.
Levenberg-Marquardt minimises it with analytic derivatives, from a fixed start, raising the degree
and the power in stages. Nothing is random, though the last digits depend on the BLAS.

Usage:

    OMP_NUM_THREADS=1 python scripts/fit_phases.py            # write bayespanel/core/process/phases_2.json
    OMP_NUM_THREADS=1 python scripts/fit_phases.py --check    # measure that table's errors

The check shares no numerics with the fit: it compares matrix exponentials with the solver in
`bayespanel.classical.renewal`, and pairs unequal shapes and families too.
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import linalg, special

from bayespanel.classical import renewal

type Real = NDArray[np.float64]
type Complex = NDArray[np.complex128]
type Entry = dict[str, list]
type Law = tuple[str, float]  # family and shape

TABLE = Path(__file__).resolve().parents[1] / "bayespanel" / "core" / "process" / "phases_2.json"


@dataclass(frozen=True)
class Design:
    """The settings of one family's fit."""

    family: str
    phases: int
    degree: int
    shapes: tuple[float, ...]  # knots of the next two; the first and last are the table's range
    tolerance: tuple[float, ...]  # error aimed at, per unit of |log shape|
    ceiling: tuple[float, ...]  # total rate, at mean 1, above which a penalty starts
    smoothing: float  # weight on the slope and curvature of the log rates


# At Weibull shape 3, 12 phases leave an error of 0.009, 13 leave 0.007 and 14 leave 0.006. A Gamma
# range ends at the number of phases, since no law on n phases varies less than the Erlang.
DESIGNS = (
    Design(
        "weibull",
        phases=13,
        degree=9,
        shapes=(0.25, 0.5, 1.0, 2.0, 3.0, 3.5),
        tolerance=(0.004, 0.005, 0.005, 0.005, 0.0048, 0.018),
        ceiling=(1500, 300, 40, 20, 20, 20),
        smoothing=0.1,
    ),
    Design(
        "gamma",
        phases=6,
        degree=6,
        shapes=(0.25, 0.5, 1.0, 3.0, 6.0),
        tolerance=(0.008, 0.005, 0.004, 0.002, 0.003),
        ceiling=(600, 200, 35, 15, 15),
        smoothing=0.08,
    ),
)

# Times, in mean sojourns, run from 0.004 to 300 in geometric steps, so that a ratio of means is a
# shift along the grid and one set of transforms serves every ratio.
STEPS = 12  # to a factor of 5
TIMES = 0.004 * 5.0 ** (np.arange(7 * STEPS) / STEPS)
SHIFTS = (0, 2, 4, 8, 12)


def euler_rule(terms: int = 14, averaged: int = 9, damping: float = 14.0) -> tuple[Complex, Real]:
    """Nodes z and weights w for which g(t) is about the sum of w Re[s G(s) / z] at s = z / t."""
    k = np.arange(terms + averaged + 1)
    weights = (-1.0) ** k * np.exp(damping / 2)
    weights[0] /= 2
    weights[terms + 1 :] *= 1 - np.cumsum(special.comb(averaged, np.arange(averaged))) / 2**averaged
    return damping / 2 + 1j * np.pi * k, weights


_NODES, _WEIGHTS = euler_rule()
S = _NODES / TIMES[:, None]
INVERT = _WEIGHTS / _NODES


def true_transform(family: str, shape: float) -> Complex:
    """The Laplace transform at `S` of the true density with mean 1."""
    if family == "gamma":
        return (1 + S / shape) ** -shape
    # The trapezoid rule in the log of the cumulative hazard, which is a unit exponential variable.
    step = 0.01 * shape
    log_hazard = np.arange(-32, 4, step)
    mass = step * np.exp(log_hazard - np.exp(log_hazard))
    sojourn = np.exp(log_hazard / shape) / special.gamma(1 + 1 / shape)
    return np.array([np.exp(-np.outer(s, sojourn)) @ mass for s in S])


def normalise(log_rates: Real) -> tuple[Real, Real, Real, Real]:
    """Move and exit rates at mean 1, the log mean before rescaling, and its gradient.

    The last axis of `log_rates` holds the n - 1 moves and then the n exits. The moves come back
    with a final zero.
    """
    n = (log_rates.shape[-1] + 1) // 2
    move = np.zeros((*log_rates.shape[:-1], n))
    move[..., :-1] = np.exp(log_rates[..., : n - 1])
    leave = np.exp(log_rates[..., n - 1 :])
    total = move + leave
    stay = 1 / total
    stay[..., 1:] *= np.cumprod(move / total, axis=-1)[..., :-1]
    mean = stay.sum(axis=-1, keepdims=True)
    onward = np.cumsum(stay[..., ::-1], axis=-1)[..., ::-1] / mean
    by_move = onward[..., 1:] - (onward * move / total)[..., :-1]
    gradient = np.concatenate([by_move, -onward * leave / total], axis=-1)
    return move * mean, leave * mean, np.log(mean[..., 0]), gradient


def coxian_transform(move: Real, leave: Real) -> tuple[Complex, Complex]:
    """The Laplace transform at `S` of a Coxian density, and its gradient in the log rates."""
    n = len(move)
    wait = 1 / (S + (move + leave)[:, None, None])
    rest = np.zeros((n + 1, *S.shape), complex)  # of the time left on entering each phase
    for k in reversed(range(n)):
        rest[k] = (leave[k] + move[k] * rest[k + 1]) * wait[k]
    gradient = np.empty((2 * n - 1, *S.shape), complex)
    reach = wait[0]
    for k in range(n):
        gradient[n - 1 + k] = reach * leave[k] * (1 - rest[k])
        if k < n - 1:
            gradient[k] = reach * move[k] * (rest[k + 1] - rest[k])
            reach = reach * move[k] * wait[k + 1]
    return rest[0], gradient


def probabilities(f: Complex, gradient: Complex | None = None) -> tuple[Real, Real]:
    """The fitted probabilities of a law with transform `f`, and their Jacobian if given a gradient.

    They are the distribution function and, for each ratio of means, the chance of being in the
    other state: from a fresh start in either state, and from equilibrium in the shorter one (the
    longer one's is a smaller multiple of that).
    """
    if gradient is None:
        gradient = np.empty((0, *S.shape), complex)
    by_time = gradient.transpose(1, 2, 0) * INVERT[:, None]
    values = [(f @ INVERT).real]
    slopes = [by_time.sum(axis=1).real]
    for shift in SHIFTS:
        short, long = slice(STEPS, None), slice(STEPS - shift, len(TIMES) - shift)
        a, b, s = f[short], f[long], S[short]
        cycles = 1 / (1 - a * b)
        u, v = (1 - a) * cycles, (1 - b) * cycles
        value = np.stack([a * v, b * u, (1 - a) * v / s], axis=1)
        by_a = np.stack([v * cycles, -b * v * cycles, -v * v / s], axis=1)
        by_b = np.stack([-a * u * cycles, u * cycles, -u * u / s], axis=1)
        values.append((value @ INVERT).real.ravel())
        slope = (by_a @ by_time[short] + by_b @ by_time[long]).real
        slopes.append(slope.reshape(len(values[-1]), len(gradient)))
    return np.concatenate(values), np.concatenate(slopes)


def basis(log_shapes: Real, limits: tuple[float, float], phases: int, degree: int) -> Real:
    """What multiplies each coefficient in the log rates, by shape, rate and order."""
    lo, hi = np.log(limits)
    polynomials = chebyshev.chebvander((2 * log_shapes - lo - hi) / (hi - lo), degree)
    factor = np.where(np.arange(2 * phases - 1) < phases - 1, 1.0, log_shapes[:, None])
    return factor[:, :, None] * polynomials[:, None, :]


class Problem:
    """The loss of one design, as a function of the coefficients (a row for each rate)."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.limits = design.shapes[0], design.shapes[-1]
        knots = np.log(design.shapes)
        grid = np.linspace(knots[0], knots[-1], 25)
        grid = np.union1d(grid, knots).round(12)
        self.grid = np.unique(grid[np.abs(grid) > 1e-3])
        self.tolerance = np.abs(self.grid) * np.exp(np.interp(self.grid, knots, np.log(design.tolerance)))
        self.log_ceiling = np.interp(self.grid, knots, np.log(design.ceiling))
        self.truth = [probabilities(true_transform(design.family, a))[0] for a in np.exp(self.grid)]

    def roughness(self, degree: int) -> Real:
        """The quadratic form for the mean squared slope and curvature of log rates in log shape."""
        grid, step = np.linspace(*np.log(self.limits), 101, retstep=True)
        terms = basis(grid, self.limits, self.design.phases, degree)
        form = 0.0
        for order, weight in ((1, 1.0), (2, 0.25)):
            change = np.diff(terms, order, axis=0) / step**order
            form = form + weight * np.einsum("gri,grj->rij", change, change) / len(change)
        return self.design.smoothing**2 * linalg.block_diag(*form)

    def residuals(self, i: int, log_rates: Real, power: int) -> tuple[Real, Real]:
        """The residuals at the i-th shape, and their Jacobian in its log rates."""
        move, leave, log_mean, by_mean = normalise(log_rates)
        value, slope = probabilities(*coxian_transform(move, leave))
        error = (value - self.truth[i]) / self.tolerance[i]
        # The square of the residual is error^2 + 10 error^power, averaged over the probabilities.
        high = 10 * error ** (power - 2)
        weight = np.sqrt((1 + high) / len(error))
        slope *= (weight * (1 + high * power / 2) / (1 + high) / self.tolerance[i])[:, None]
        total = move + leave
        excess = 3 * np.maximum(np.log(total) - self.log_ceiling[i], 0)
        by_excess = 3 * (excess > 0)[:, None] * np.hstack([np.diag(move / total)[:, :-1], np.diag(leave / total)])
        slope = np.vstack([slope, by_excess])
        slope += np.outer(slope.sum(axis=1), by_mean)  # through the rescaling to mean 1
        # The law does not depend on a common factor in the rates: settle it at a mean near 1.
        return np.r_[weight * error, excess, log_mean], np.vstack([slope, by_mean])

    def expand(self, coefficients: Real, terms: Real, roughness: Real, power: int) -> tuple[float, Real, Real]:
        """The loss, half its gradient and half its Gauss-Newton Hessian."""
        flat = coefficients.ravel()
        loss, gradient, hessian = flat @ roughness @ flat, roughness @ flat, roughness.copy()
        rate = np.repeat(np.arange(len(coefficients)), coefficients.shape[1])
        for i, term in enumerate(terms):
            residual, slope = self.residuals(i, (term * coefficients).sum(axis=1), power)
            chain = term.ravel()
            loss += residual @ residual
            gradient += (residual @ slope)[rate] * chain
            hessian += (slope.T @ slope)[rate][:, rate] * np.outer(chain, chain)
        return float(loss), gradient, hessian

    def minimise(self, coefficients: Real, degree: int, power: int, iterations: int) -> tuple[Real, float]:
        """Levenberg-Marquardt from `coefficients`, padded to `degree`."""
        coefficients = np.pad(coefficients, ((0, 0), (0, degree + 1 - coefficients.shape[1])))
        fixed = basis(self.grid, self.limits, self.design.phases, degree), self.roughness(degree), power
        loss, gradient, hessian = self.expand(coefficients, *fixed)
        damping = loss
        for _ in range(iterations):
            step = -np.linalg.solve(hessian + damping * np.eye(len(gradient)), gradient)
            trial = coefficients + step.reshape(coefficients.shape)
            with np.errstate(all="ignore"):  # a step that overflows is rejected like any bad one
                result = self.expand(trial, *fixed)
            if result[0] < loss:
                gain = (loss - result[0]) / (step @ (damping * step - gradient))
                damping *= max(1 / 3, 1 - (2 * min(gain, 1) - 1) ** 3)
                coefficients, (loss, gradient, hessian) = trial, result
            else:
                damping *= 3
            if np.abs(step).max() < 1e-6:
                break
        return coefficients, loss


def start(problem: Problem) -> Real:
    """Coefficients of degree 1: graded time scales at shape 1, nearly Erlang at the largest shape."""
    n = problem.design.phases
    lo, hi = np.log(problem.limits)
    at_one = np.log(np.geomspace(20, 2, n - 1))
    slope = (np.log(n) - at_one) / hi
    move = np.column_stack([at_one + slope * (lo + hi) / 2, slope * (hi - lo) / 2])
    leave = np.column_stack([np.linspace(-3, np.log(n) / hi, n), np.zeros(n)])
    return np.vstack([move, leave])


def fit(design: Design) -> Entry:
    """One family's entry in the table."""
    problem = Problem(design)
    coefficients = start(problem)
    top = design.degree
    for degree, power, iterations in ((2, 2, 60), (top, 2, 140), (top, 4, 100), (top, 10, 150)):
        coefficients, loss = problem.minimise(coefficients, degree, power, iterations)
        print(f"{design.family}: degree {degree}, power {power}, loss {loss:.5g}", flush=True)
    rows = coefficients.round(8).tolist()
    return {
        "shapes": list(problem.limits),
        "move": rows[: design.phases - 1],
        "exit": rows[design.phases - 1 :],
    }


def rates(entry: Entry, shape: float) -> tuple[Real, Real]:
    """A table entry's move and exit rates at mean 1."""
    coefficients = np.array(entry["move"] + entry["exit"])
    lo, hi = entry["shapes"]
    terms = basis(np.log([shape]), (lo, hi), len(entry["exit"]), coefficients.shape[1] - 1)
    return normalise((terms[0] * coefficients).sum(axis=1))[:2]


CHECKED_SHAPES = (0.3, 0.4, 0.5, 0.7, 0.9, 1.1, 1.5, 2.0, 2.5, 3.0, 3.25, 4.5)
PARTNERS = (("weibull", 0.5), ("weibull", 1.0), ("weibull", 3.0), ("gamma", 0.5), ("gamma", 3.0))
RATIOS = (0.2, 0.5, 1.0, 2.0, 5.0)
STARTS = ("fresh", "equilibrium")


def subgenerator(entry: Entry, shape: float) -> Real:
    """The rates among the phases, at mean 1."""
    move, leave = rates(entry, shape)
    return np.diag(move[:-1], 1) - np.diag(move + leave)


def unit_scale(family: str, shape: float) -> float:
    """The scale at which the true law has mean 1."""
    return 1 / (shape if family == "gamma" else special.gamma(1 + 1 / shape))


def pair_errors(table: dict[str, Entry], laws: tuple[Law, Law], ratio: float) -> list[float]:
    """The worst error from each start, for two alternating states with means 1 and `ratio`."""
    means = (1.0, ratio)
    gaps = np.geomspace(0.1 * min(means), 10 * max(means), 40)
    blocks = [subgenerator(table[family], shape) / mean for (family, shape), mean in zip(laws, means, strict=True)]
    n = len(blocks[0])
    generator = linalg.block_diag(*blocks)
    generator[:n, n] = -blocks[0].sum(axis=1)
    generator[n:, 0] = -blocks[1].sum(axis=1)
    to_state = linalg.expm(gaps[:, None, None] * generator) @ linalg.block_diag(*(np.ones((len(b), 1)) for b in blocks))
    errors = []
    for kind in STARTS:
        entries = [np.eye(len(block))[0] if kind == "fresh" else np.linalg.inv(-block)[0] for block in blocks]
        approximate = linalg.block_diag(*(entry / entry.sum() for entry in entries)) @ to_state
        exact = renewal(
            gaps,
            sojourn=[family for family, _ in laws],
            shape=[shape for _, shape in laws],
            scale=[mean * unit_scale(*law) for law, mean in zip(laws, means, strict=True)],
            start=kind,
        )
        errors.append(float(np.abs(approximate.ravel() - exact["probability"].to_numpy()).max()))
    return errors


def derivative_error(family: str, entry: Entry) -> float:
    """The worst error in the survival function's derivative in shape at 1, relative to its peak."""
    times = np.geomspace(0.1, 10, 100)
    approximate, exact = [], []
    for shape in (0.999, 1.001):
        approximate.append(linalg.expm(times[:, None, None] * subgenerator(entry, shape))[:, 0].sum(axis=1))
        x = times / unit_scale(family, shape)
        exact.append(special.gammaincc(shape, x) if family == "gamma" else np.exp(-(x**shape)))
    change = exact[1] - exact[0]
    return float(np.abs(approximate[1] - approximate[0] - change).max() / np.abs(change).max())


def check(table: dict[str, Entry]) -> bool:
    """Print the worst errors by family and shape, and say whether shapes up to 3 are within 0.01."""
    print("Worst absolute error in P(t) of two alternating states, at mean ratios of 1:5 to 5:1 and gaps")
    print("from 0.1 of the shorter mean to 10 of the longer. The other state has the same law or one of:")
    print(", ".join(f"{family} {shape:g}" for family, shape in PARTNERS))
    passed = True
    for family, entry in table.items():
        lo, hi = entry["shapes"]
        print(f"\n{family}: {len(entry['exit'])} phases, shapes {lo:g} to {hi:g}")
        print(f"relative error of the derivative in shape at 1: {derivative_error(family, entry):.4f}")
        print("shape  largest rate  same law     fresh  equilibrium")
        for shape in (lo, *(shape for shape in CHECKED_SHAPES if lo < shape < hi), hi):
            law = (family, shape)
            errors = {
                other: np.max([pair_errors(table, (law, other), ratio) for ratio in RATIOS], axis=0)
                for other in dict.fromkeys((law, *PARTNERS))
            }
            fresh, equilibrium = worst = np.max(list(errors.values()), axis=0)
            largest = -subgenerator(entry, shape).min()
            print(
                f"{shape:5g}{largest:14.1f}{errors[law].max():10.4f}{fresh:10.4f}{equilibrium:13.4f}",
                flush=True,
            )
            if shape <= 3 and not worst.max() <= 0.01:
                passed = False
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit the Coxian rates for Weibull and Gamma sojourns.")
    parser.add_argument("--check", action="store_true", help="measure the table's errors instead of fitting")
    parser.add_argument("--table", type=Path, default=TABLE, help="the JSON file to write or check")
    arguments = parser.parse_args()
    if arguments.check:
        if not check(json.loads(arguments.table.read_text())):
            raise SystemExit("The error exceeds 0.01 at a shape of 3 or less.")
    else:
        table = {design.family: fit(design) for design in DESIGNS}
        arguments.table.write_text(json.dumps(table, indent=1) + "\n")


if __name__ == "__main__":
    main()
