"""A deployment, checked and ready."""

import ipaddress
from dataclasses import dataclass
from pathlib import Path

from blockpost.runtime.config import RunConfig
from blockpost.runtime.links.carrier import address_text
from blockpost.runtime.links.model import Hardware


def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address.lower() == "localhost"


@dataclass(frozen=True)
class NodeAddress:
    """Where one node runs."""

    host: str
    address: str  # at which the others reach it
    listen: str
    port: int
    source: str

    @property
    def is_local(self) -> bool:
        """No other host can reach it."""
        return is_loopback(self.address) and is_loopback(self.listen)

    @property
    def endpoint(self) -> str:
        return f"tcp://{address_text((self.address, self.port))}"


@dataclass(frozen=True)
class Deployment:
    path: Path
    config: RunConfig
    hardware: Hardware
    addresses: dict[str, NodeAddress]  # by node
    clients: dict[str, bool]  # by name: whether it may command
    keys: Path | None  # the folder; None where all is on loopback, and open
    store: Path
    terms: dict[str, str]  # what every node must have the same

    @property
    def parties(self) -> list[str]:
        """The nodes and the clients: all who have keys."""
        return [*self.addresses, *self.clients]
