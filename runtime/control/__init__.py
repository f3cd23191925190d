"""How another program follows and controls a run while it lasts."""
