"""Panel data in memory: visits, states and time units."""
