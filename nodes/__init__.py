"""The computers of the centre, the railway they control, and the runtimes that drive them."""
