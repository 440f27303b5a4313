"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021), for many quantities at once.

The tests hold them equal to ArviZ's, which takes a second to import and treats one quantity at a time. Arrays here are
by quantity, chain and draw.
"""

import numpy as np
from scipy import special

from bayespanel.kernels.compiling import Reals


def convergence(values: Reals, chains: int) -> tuple[Reals, Reals]:
    """R-hat and ESS of ``values``, which are by draw first. Both are NaN for a value that does not vary."""
    flat = values.reshape(chains, -1, values[0].size).transpose(2, 0, 1)
    r_hat, ess = np.full((2, len(flat)), np.nan)
    with np.errstate(invalid="ignore"):
        varies = np.ptp(flat, axis=(1, 2)) > 1e-12 * np.abs(flat[:, 0, 0])
    if varies.any() and flat.shape[2] >= 8:
        half = flat.shape[2] // 2
        halves = np.ascontiguousarray(np.concatenate([flat[varies, :, :half], flat[varies, :, -half:]], axis=1))
        scores = _normal_scores(halves)
        with np.errstate(divide="ignore", invalid="ignore"):  # chains that never move
            ess[varies] = _ess(scores)
            if chains > 1:
                folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
                r_hat[varies] = np.maximum(_r_hat(scores), _r_hat(folded))
    return r_hat.reshape(values.shape[1:]), ess.reshape(values.shape[1:])


def _normal_scores(draws: Reals) -> Reals:
    """Rank-normalise each quantity, with ties averaged."""
    flat, size = draws.reshape(len(draws), -1), draws[0].size
    order = flat.argsort(axis=1)
    ordered, at = np.take_along_axis(flat, order, axis=1), np.arange(size)
    new = np.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    first = np.maximum.accumulate(at * new[:, :-1], axis=1)
    last = np.minimum.accumulate(np.where(new[:, 1:], at, size)[:, ::-1], axis=1)[:, ::-1]
    scores = np.empty(flat.shape)
    np.put_along_axis(
        scores, order, special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))[first + last], axis=1
    )
    return scores.reshape(draws.shape)


def _variances(draws: Reals) -> tuple[Reals, Reals]:
    """Within the chains, and of the posterior."""
    within, length = draws.var(axis=2, ddof=1).mean(axis=1), draws.shape[2]
    return within, within * (1 - 1 / length) + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: Reals) -> Reals:
    within, whole = _variances(draws)
    return np.sqrt(whole / within)


def _ess(draws: Reals) -> Reals:
    """By Geyer's rule: correlations are summed in pairs, which may not rise, up to the first that is not positive."""
    rows, chains, length = draws.shape
    spectra = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)
    covariance = np.fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1))[:, :length] / length
    within, whole = _variances(draws)
    correlation = 1 - (within[:, None] - covariance) / whole[:, None]
    correlation[:, 0] = 1.0

    count = (length - 1) // 2
    even = correlation[:, : 2 * count : 2]
    pairs = even + correlation[:, 1 : 2 * count : 2]
    is_summed = np.logical_and.accumulate(pairs > 0, axis=1) & (np.arange(count) < count - 1)
    next_one = np.arange(rows), is_summed.sum(axis=1)
    rest = np.where(pairs[next_one] >= 0, even[next_one], np.maximum(even[next_one], 0))
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * is_summed).sum(axis=1) - 1 + rest
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
