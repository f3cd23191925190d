"""The importer for TS2 0.7 simulations."""
