"""The scheduling core. Its input is the DISPLIB model, and its output is a plan."""
