"""Real links and devices in place of simulated ones: their file, their sockets, and what passes over them."""
