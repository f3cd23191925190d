"""All that a node's process is told when it starts."""

from dataclasses import dataclass, field
from pathlib import Path

from blockpost.nodes.base.wiring import NodeWiring
from blockpost.runtime.config import RunConfig
from blockpost.runtime.deployment.model import Deployment
from blockpost.runtime.host import StartMode
from blockpost.runtime.links.model import Hardware
from blockpost.runtime.lockstep.coordination import LockstepRole


@dataclass
class LaunchSpec:
    wiring: NodeWiring
    config: RunConfig
    folder: Path
    hardware: Hardware
    deployment: Deployment | None = None
    start: StartMode = StartMode.FRESH
    binds: dict[str, str] = field(default_factory=dict)  # where its peers knew its predecessor to be
    lockstep_role: LockstepRole | None = None  # the network as its predecessor left it
