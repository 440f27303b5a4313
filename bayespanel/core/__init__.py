"""A model on data: a process, an observation and a linear predictor, bound into a likelihood."""
