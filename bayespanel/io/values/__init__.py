"""From a column of cells to numbers, dates, states or labels."""
