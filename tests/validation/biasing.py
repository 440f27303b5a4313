"""A sampler whose rates are all too high or too low."""

# The parameters to which the rates are proportional. The mixture's incidence is all but proportional to s1.
SCALES = {"rate", "base_rate", "total", "gain", "loss", "s1"}


def scaled(values, factor):
    assert SCALES & set(values)
    return {name: factor * draws if name in SCALES else draws for name, draws in values.items()}
