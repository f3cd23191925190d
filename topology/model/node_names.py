"""The names of the nodes, as scenario files and the bus spell them."""

FIELD = "field"
MAIN = "main"
INTERLOCKING = "interlocking"  # in a run where it has a process of its own


def comms_name(area: str) -> str:
    return f"comms-{area}"
