"""The importer for TS2 simulations."""
