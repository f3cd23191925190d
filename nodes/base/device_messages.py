"""How the field and its runtime speak of elements that are real devices: by a device's number, and a state."""

DEVICES = "devices"  # stands for a peer's name
LOST = "lost"


def pack(number: int, state: str) -> bytes:
    return f"{number} {state}".encode()


def unpack(data: bytes) -> tuple[int, str]:
    number, state = data.decode().split()
    return int(number), state
