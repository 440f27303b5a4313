"""The variance of a sum of scores, from their scatter among people or clusters.

It is widened for the few degrees of freedom that few units leave, as Student's t would be at 95%.
"""

import numpy as np
from scipy import sparse, special

from bayespanel.kernels.compiling import Ints, Reals

# One cluster's share of the information: below the first its leverage is ignored, and above the second it is whole.
_SLIGHT, _WHOLE = 0.01, 0.95


def _widening(freedom: Reals | int) -> Reals:
    return special.stdtrit(np.maximum(freedom, 1), 0.975) / special.ndtri(0.975)


def variance_of_sum(scores: Reals, cluster: Ints) -> Reals:
    """``scores`` are by person and direction, and already weighted."""
    codes = np.unique(cluster, return_inverse=True)[1]
    if codes.max() + 1 < codes.size:
        return _among_clusters(scores, codes)
    centred = scores - scores.mean(axis=0)
    return centred.T @ centred * _among_people(len(scores))


def _among_people(count: int) -> float:
    """The factor that turns the sum of squares of so many people into a variance."""
    return float(count / max(count - 1, 1) * _widening(count - 1) ** 2)


def _among_clusters(scores: Reals, codes: Ints) -> Reals:
    """A fit leans towards each cluster, which hides some of the scatter: all of it, for a cluster's own parameter.

    So totals are scaled up by their leverage, after Bell and McCaffrey. Where one cluster alone informs a direction,
    the scatter among its people is used. Degrees of freedom follow how many clusters inform each direction.
    """
    unit, sizes, axes = np.linalg.svd(scores, full_matrices=False)
    is_real = sizes > 1e-9 * sizes.max()
    unit, back = unit[:, is_real], sizes[is_real, None] * axes[is_real]  # people's scatter is now the identity
    members, count = sparse.csr_array((np.ones(codes.size), (codes, np.arange(codes.size)))), int(codes.max()) + 1
    totals = members @ (unit * (1 - unit @ unit.sum(axis=0))[:, None])  # as they would be at the maximum
    is_weighty = members @ (unit * unit).sum(axis=1) > _SLIGHT
    totals[~is_weighty] *= np.sqrt(count / max(count - 1, 1))
    unmeasured, concentration = np.zeros((2, len(back), len(back)))
    for k in np.flatnonzero(is_weighty):
        _, roots, own = np.linalg.svd(unit[codes == k], full_matrices=False)
        leverage = roots**2
        is_whole = leverage > _WHOLE
        gain = np.where(is_whole, 0.0, 1 / np.sqrt(1 - np.minimum(leverage, _WHOLE)))
        totals[k] = (totals[k] @ own.T * gain) @ own
        unmeasured += own[is_whole].T @ own[is_whole] * _among_people((codes == k).sum())
        concentration += (own.T * np.where(is_whole, 0.0, leverage**2)) @ own
    shares, directions = np.linalg.eigh(concentration)
    informing = np.minimum(1 / np.maximum(shares, 1e-12), count)
    totals = totals @ (directions * _widening(informing - 1)) @ directions.T
    return back.T @ (totals.T @ totals + unmeasured) @ back
