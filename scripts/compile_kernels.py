"""Fill the cache of compiled kernels, so that parallel test workers do not each compile them."""

import warnings

import bayespanel as bp
from bayespanel.kernels import tape_call

if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.BayespanelWarning)
    panel, model = bp.datasets.load("uttar_pradesh"), bp.Markov(lost="lost")
    bp.mle(model, panel)
    tape_call.compiled()
    bp.fit(model, panel, seed=1, draws=20, tune=20, chains=1, progress=False).summary()
