"""The commands for real links and devices."""

import csv
import os
import re
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from blockpost.analysis.captures.decoding import printable
from blockpost.analysis.captures.packets import USUAL_WORDS, Decoder, capturing, read_packets
from blockpost.analysis.describer_feed.maps import FeedMaps
from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.cli.arguments import FolderArgument, ScenarioArgument, time_ms
from blockpost.cli.process import FAILED, stop_on_signals
from blockpost.nodes.base.elements import area_tables
from blockpost.protocol.capture.pcap import Packet
from blockpost.protocol.rasta.checksums import StartWords
from blockpost.runtime.links.file import read_hardware
from blockpost.runtime.links.interlocking.modbus_map import register_map
from blockpost.runtime.links.interlocking.sci_names import KINDS, sci_elements
from blockpost.runtime.links.serving import Server
from blockpost.runtime.links.tap import tap as tap_run
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.rows import as_cell
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.railway_time import DAY_MS, following, format_time
from blockpost.topology.model.scopes import Scope, scope_of

commands = typer.Typer()

OutOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a capture in pcapng.")]
WordsOption = Annotated[
    list[str] | None,
    typer.Option("--md4", metavar="A,B,C,D", help="RaSTA's start words in hex, if they are private. Repeatable."),
]

_YEAR_MS = 365 * DAY_MS  # a later stamp is a date, since no run lasts so long


def _say(text: str) -> None:
    print(printable(text), flush=True)


@commands.command()
def elements(
    scenario: ScenarioArgument,
    with_crossings: Annotated[
        bool, typer.Option("--crossings", help="List level crossings too, which are numbered apart.")
    ] = False,
    modbus: Annotated[
        bool, typer.Option("--modbus", help="Print the Modbus register map of an external interlocking instead.")
    ] = False,
    sci: Annotated[
        bool, typer.Option("--sci", help="Print the SCI elements of an external interlocking instead.")
    ] = False,
    areas: Annotated[
        list[str] | None,
        typer.Option("--area", metavar="NAME", help="An area that the interlocking takes. Repeatable. [default: all]"),
    ] = None,
    stomp: Annotated[
        bool, typer.Option("--stomp", help="Print the describer feed's berths, descriptions and bits instead.")
    ] = False,
) -> None:
    """Print as CSV each element's number in its area's telegrams, or the map of another protocol."""
    asked = [name for name, is_asked in (("--stomp", stomp), ("--sci", sci), ("--modbus", modbus)) if is_asked]
    if len(asked) > 1:
        raise InputError(f"{asked[0]}: one map is printed at a time, so leave out {asked[1]}")
    if modbus or sci:
        infrastructure = load(scenario).scenario.infrastructure
        (_print_sci_elements if sci else _print_register_map)(
            infrastructure.layout, _scope(infrastructure, areas or [])
        )
        return
    if areas:
        raise InputError("--area: chooses the areas of an external interlocking, so it needs --modbus or --sci")
    if stomp:
        print(FeedMaps(load(scenario).scenario).as_csv(), end="")
        return
    writer = csv.writer(sys.stdout, lineterminator="\n")
    tables = area_tables(load(scenario).scenario.layout).values()
    writer.writerow(["area", "address", "number", "kind", "element"])
    for table in tables:
        rows = enumerate(table.elements)
        writer.writerows(
            [as_cell(table.area), table.address, number, kind, as_cell(name)] for number, (kind, _, name) in rows
        )
        writer.writerows(
            [as_cell(table.area), table.address, number, "crossing", as_cell(crossing.id)]
            for number, crossing in enumerate(table.crossings if with_crossings else ())
        )


def _scope(infrastructure: Infrastructure, areas: list[str]) -> Scope:
    layout = infrastructure.layout
    for area in areas:
        if area not in layout.areas:
            raise InputError(f"--area: {unknown('area', area, layout.areas)}")
    return scope_of(infrastructure, areas or layout.areas)


def _print_sci_elements(layout: Layout, scope: Scope) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["protocol", "name", "kind", "element", "index", "worked"])
    writer.writerows(
        [protocol.name, as_cell(name), KINDS[protocol], as_cell(element), index, "yes" if is_worked else "no"]
        for protocol, index, element, name, is_worked in sci_elements(layout, scope)
    )


def _print_register_map(layout: Layout, scope: Scope) -> None:
    registers = register_map(layout, scope)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["table", "address", "item", "element", "values"])
    writer.writerows(
        [table, address, item, as_cell(name), registers.meaning(item)] for table, address, item, _, name in registers
    )


@commands.command()
def serve(
    file: Annotated[Path, typer.Argument(help="A hardware file.")],
    only: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Serve just this device. Repeatable.")] = None,
    out: OutOption = None,
) -> None:
    """Serve simulated points, signals and sections to an interlocking, by SCI over RaSTA or by Modbus."""
    hardware = read_hardware(file, None)
    devices = {device.name: device for device in hardware.all_devices}
    if not devices:
        raise InputError(f"{file}: has no [[device]] to serve")
    for name in only or ():
        if name not in devices:
            raise InputError(f"--only: {unknown('device', name, devices)}")
    stop, chosen = stop_on_signals(), [devices[name] for name in dict.fromkeys(only or devices)]
    with closing(Server(hardware, chosen, _say)) as server, capturing(out) as capture:
        server.serve(_keyboard(), capture, stop)


def _keyboard() -> int | None:
    """A job in the background would be stopped for reading its terminal."""
    if sys.stdin is None or (sys.stdin.isatty() and not _is_in_foreground()):
        return None
    return sys.stdin.fileno()


def _is_in_foreground() -> bool:
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:  # it is not this process's own terminal
        return True


@commands.command()
def tap(
    folder: FolderArgument,
    on: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An area, a device, interlocking or bus. Repeatable. [default: all]"),
    ] = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="HH:MM", help="[default: now if it is running, or else its start]")
    ] = None,
    out: OutOption = None,
    words: WordsOption = None,
) -> None:
    """Show what passes over a run's links and its bus, live or afterwards."""
    scenario = load_as_run(folder).scenario
    from_ms = None if since is None else following(time_ms("--from", since), scenario.start_ms)
    decoder = Decoder(area_tables(scenario.layout), _start_words(words))
    packets = tap_run(folder, scenario.layout, on or [], from_ms, stop_on_signals())
    with capturing(out) as capture:
        for packet in packets:
            if out:
                capture(packet)
            else:
                _show(decoder, packet)


@commands.command()
def decode(
    file: Annotated[Path, typer.Argument(help="A capture, in pcapng or pcap.")],
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="For the names of elements in telegrams.")
    ] = None,
    words: WordsOption = None,
) -> None:
    """Decode and verify the telegrams, bus frames, RaSTA and SCI in a capture."""
    decoder = Decoder(
        area_tables(load(scenario, was_run=True).scenario.layout) if scenario else {}, _start_words(words)
    )
    for packet in read_packets(file):
        _show(decoder, packet)
    counts = decoder.counts
    print(f"{counts['sound']:,} verified, {counts['faulty']:,} faulty, {counts['other']:,} other packets")
    if counts["faulty"]:
        raise typer.Exit(FAILED)


def _show(decoder: Decoder, packet: Packet) -> None:
    """With railway time, or for any other capture the time of day in UTC."""
    for at_us, way, text in decoder.decode(packet):
        if (at_ms := at_us // 1000) >= _YEAR_MS:
            at_ms %= DAY_MS
        _say(f"{format_time(at_ms)}.{at_ms % 1000:03} {way}  {text}")


def _start_words(given: list[str] | None) -> list[StartWords]:
    found = list(USUAL_WORDS)
    for text in given or ():
        if not re.fullmatch(r"((0x)?[0-9a-f]{1,8}, ?){4}", f"{text.lower()},"):
            raise InputError(f"--md4: {text!r:.60} is not four 32-bit words in hex, with commas between")
        a, b, c, d = (int(word, 16) for word in text.split(","))
        found.insert(0, (a, b, c, d))
    return found
