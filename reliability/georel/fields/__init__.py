"""Random fields: their correlation, their grid, and how a model reads them."""
