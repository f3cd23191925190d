"""Adapts a run's configuration to its real links and devices."""

from dataclasses import replace

from blockpost.nodes.base.options import EndCondition
from blockpost.nodes.base.wiring import node_wirings
from blockpost.runtime.config import RunConfig
from blockpost.runtime.links.model import Hardware
from blockpost.topology.errors import InputError


def with_hardware(config: RunConfig, hardware: Hardware) -> RunConfig:
    """With what the nodes must know of the hardware. A run that waits for others, or has no trains, does not end."""
    layout = config.scenario.layout
    is_endless = hardware.external("field") or (
        (hardware.is_real or config.ends is EndCondition.WHEN_DONE) and not config.scenario.units
    )
    external = hardware.external_interlocking
    present = [wiring.name for wiring in hardware.node_wirings(layout)]
    return replace(
        config,
        ends=EndCondition.NEVER if is_endless else config.ends,
        bound=hardware.bound(layout),
        devices=tuple(device.terms.element for device in hardware.devices),
        absent=tuple(wiring.name for wiring in node_wirings(layout) if wiring.name not in present),
        has_real_links=hardware.is_real,
        external_areas=external.scope.areas if external else config.external_areas,
        runs_interlocking=bool(external and external.is_own),
    )


def check_outages(config: RunConfig, hardware: Hardware) -> None:
    """Raises InputError."""
    for fault in config.scenario.disturbances.nodes:
        if objection := with_hardware(config, hardware).objection_to(fault):
            raise InputError(f"{fault.source}: {objection}")
