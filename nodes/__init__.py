"""The nodes: the computers of the centre and the railway that they control, as state machines without I/O."""
