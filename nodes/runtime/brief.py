"""All that a node's process is told when it starts."""

from dataclasses import dataclass, field
from pathlib import Path

from blockpost.nodes.deployment.model import Deployment
from blockpost.nodes.hardware.model import Hardware
from blockpost.nodes.node import Setup
from blockpost.nodes.runtime.host import Start
from blockpost.nodes.runtime.rounds import Rounds
from blockpost.nodes.wiring import Place


@dataclass
class Brief:
    place: Place
    setup: Setup
    folder: Path
    hardware: Hardware
    deployment: Deployment | None = None
    start: Start = Start.FRESH
    binds: dict[str, str] = field(default_factory=dict)  # where its peers knew its predecessor to be
    rounds: Rounds | None = None  # the network as its predecessor left it
