"""The names of the nodes, as scenario files and the bus spell them."""

FIELD = "field"
MAIN = "main"


def comms_name(area: str) -> str:
    return f"comms-{area}"
