"""The faults that the runtime applies: dead or isolated nodes, and impaired links."""
