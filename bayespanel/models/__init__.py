"""Model families, and the priors, formulas and likelihoods that they are made of."""
