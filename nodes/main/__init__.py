"""The main computer: plans, sets routes and keeps the journal."""
