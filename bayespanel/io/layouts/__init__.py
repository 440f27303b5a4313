"""From a sheet to visits, for each way of laying out panel data."""
