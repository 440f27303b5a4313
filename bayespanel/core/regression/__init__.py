"""What depends on whom: formulas, design matrices and the linear predictor."""
