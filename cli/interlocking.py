"""The command that runs our interlocking as a program of its own."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from threading import Event, Thread
from typing import Annotated

import typer

from blockpost.analysis.captures.decoding import printable
from blockpost.analysis.captures.packets import capturing, rasta_packet
from blockpost.cli.arguments import ScenarioArgument
from blockpost.cli.hardware import OutOption
from blockpost.cli.process import stop_on_signals
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.protocol.capture import pcap
from blockpost.runtime.garbage_collection import tune_garbage_collector
from blockpost.runtime.host import json_logger
from blockpost.runtime.links.carrier import address_text
from blockpost.runtime.links.file import read_hardware
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.ends import open_interlocking_end
from blockpost.runtime.links.interlocking.program import InterlockingProgram
from blockpost.runtime.links.interlocking.table import InterlockingTable, build_interlocking
from blockpost.runtime.links.model import ExternalInterlocking, InterlockingKind
from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.railway_time import format_time

commands = typer.Typer()


class _Witness(Watcher):
    def __init__(self, say: Callable[[str], object], capture: Callable[[pcap.Packet], None]) -> None:
        self._say, self._capture, self._last = say, capture, ""

    def remark(self, text: str) -> None:
        if text != self._last:
            self._last = text
            self._say(text)

    def datagram(self, is_sent: bool, data: bytes) -> None:
        self._capture(rasta_packet(time.time_ns() // 1000, "railway", is_sent, data))

    def field_telegram(self, area: str, is_sent: bool, data: bytes) -> None:
        way = " > ".join((INTERLOCKING, "railway")[:: 1 if is_sent else -1])
        self._capture(pcap.Packet(time.time_ns() // 1000, pcap.TELEGRAMS, way, data))


@commands.command()
def interlocking(
    scenario: ScenarioArgument,
    hardware_file: Annotated[
        Path | None, typer.Option("--hardware", metavar="FILE", help="The run's file, with [external_interlocking].")
    ] = None,
    kind: Annotated[
        InterlockingKind | None, typer.Option(help="What it speaks, without a file. [default: sci]")
    ] = None,
    areas: Annotated[
        list[str] | None, typer.Option("--area", metavar="NAME", help="An area to work. Repeatable. [default: all]")
    ] = None,
    railway: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where the run listens. [default: 9100, or 5020 for Modbus]")
    ] = None,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where this program listens, with SCI. [default: 9101]")
    ] = None,
    out: OutOption = None,
    is_supervised: Annotated[bool, typer.Option("--supervised", hidden=True)] = False,
) -> None:
    """Run Blockpost's interlocking as a separate program, for a run whose interlocking is external."""
    stop = stop_on_signals()
    if hardware_file and (kind or areas or railway or address):
        raise InputError(f"--hardware: {hardware_file} gives the kind, the areas and the addresses, so leave those out")
    loaded = load(scenario, was_run=is_supervised).scenario
    infrastructure = loaded.infrastructure
    if hardware_file:
        external = _in_file(hardware_file, infrastructure)
    else:
        kind = kind or InterlockingKind.SCI
        table = InterlockingTable(
            kind=kind.value, areas=areas or None, listen=railway, address=address, source="the options"
        )
        external = build_interlocking(table, infrastructure, Diagnostics())
    program: InterlockingProgram | None = None

    def now_ms() -> int:
        return max(program.told_ms if program else 0, loaded.start_ms)

    say = _as_a_runs_process(stop, now_ms) if is_supervised else lambda text: print(printable(text), flush=True)
    with capturing(out) as capture:
        try:
            carrier = open_interlocking_end(external, infrastructure, _Witness(say, capture))
        except OSError as error:
            raise InputError(f"{external.source}: the link cannot be opened: {error.strerror or error}") from None
        with closing(carrier):
            worked = ", ".join(external.scope.areas)
            say(f"Working {worked} by {external.kind.label}, for the railway at {address_text(external.listen)}")
            tune_garbage_collector()
            program = InterlockingProgram(infrastructure, external.scope.areas, carrier)
            program.run(stop.is_set)
    say("Stopped")


def _in_file(path: Path, infrastructure: Infrastructure) -> ExternalInterlocking:
    if external := read_hardware(path, infrastructure).external_interlocking:
        return external
    raise InputError(f'{path}: has no [external_interlocking]; add one, with kind = "sci" or kind = "modbus"')


def _as_a_runs_process(stop: Event, now_ms: Callable[[], int]) -> Callable[[str], object]:
    """It writes a node's log, and stops when its supervisor closes its input, or dies."""

    def await_end() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop.set()

    Thread(target=await_end, daemon=True).start()
    logger = json_logger(sys.stdout.buffer, INTERLOCKING)
    return lambda text: logger.info(text, railway_time=format_time(now_ms()), railway_ms=now_ms())
