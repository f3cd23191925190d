"""Fills the specification's tables and diagrams in from the code. Run it after changing either protocol.

In each page, whatever stands between `<!-- NAME -->` and `<!-- end -->` is made by the function of that name.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import Enum
from pathlib import Path
from typing import get_args

import msgspec
from msgspec import inspect

from blockpost.analysis.run_folder.databases import JOURNAL
from blockpost.harness.conformance.requirements import REQUIREMENTS
from blockpost.nodes.base.elements import area_tables
from blockpost.nodes.comms import commands, tracking
from blockpost.nodes.field.interlocking import route_phases
from blockpost.nodes.main import client_feed
from blockpost.protocol import bus
from blockpost.protocol.bus import stream
from blockpost.protocol.field import framing, impairment, layouts, link, telegram, telephone
from blockpost.protocol.field.states import CROSSING_STATE_NAMES, STATE_NAMES
from blockpost.protocol.rasta import pdu, transitions
from blockpost.protocol.rasta.checksums import CRCS, check_code
from blockpost.protocol.sci import telegrams as sci
from blockpost.runtime.network import listener, sockets
from blockpost.topology.formats.loading import load

PAGES = Path(__file__).resolve().parents[1] / "docs" / "reference" / "specification"
_BLOCK = re.compile(r"(<!-- (?!end)([a-z-]+) ?(\w*) -->\n).*?(<!-- end -->)", re.DOTALL)


def filled(page: str) -> str:
    def fill(match: re.Match[str]) -> str:
        made = globals()[match[2].replace("-", "_")](*match[3].split())
        return f"{match[1]}\n{made.strip()}\n\n{match[4]}"

    return _BLOCK.sub(fill, page)


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [head, *rows]]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]]) + "\n"


def _diagram(edges: Iterable[tuple[str, str, str]], noted: str = "") -> str:
    """From (state, what happens, next state). The loop of the `noted` state is a note, where it would cover a label."""
    labels = defaultdict(dict)
    for state, label, following in edges:
        labels[state, following][label] = None
    names = {name: f"s{n}" for n, name in enumerate(dict.fromkeys(name for pair in labels for name in pair))}
    lines = [f'    state "{name}" as {short}' for name, short in names.items()]
    for (a, b), said in labels.items():
        start = f"note right of {names[a]}" if a == b == noted else f"{names[a]} --> {names[b]}"
        lines.append(f"    {start}: {'<br>'.join(said)}")
    return "\n".join(["```mermaid", "stateDiagram-v2", *lines, "```"])


def _words(member: Enum) -> str:
    return member.name.lower().replace("_", " ")


def _spaced(name: str) -> str:
    return re.sub(r"(?<!^)([A-Z])", r" \1", name).lower()


def requirements(page: str) -> str:
    rows = [
        (
            f"**{number}**",
            text + f" *Not observable: {unseen}.*" * bool(unseen),
        )
        for number, (text, unseen, own_page) in REQUIREMENTS.items()
        if own_page == page
    ]
    return _table(["", "Requirement"], rows)


def lag() -> str:
    seconds = link.LAG_MS // 1000
    return f"{seconds} s of real time, which is {seconds}*N* s of railway time. Blockpost's nodes do."


# Telegrams.


def _fields(fields: Iterable[layouts.Field], *more: Sequence[object]) -> str:
    return _table(["Bytes", "Field", ""], [*((size, f"`{name}`", meaning) for name, size, meaning in fields), *more])


def header() -> str:
    body = f"Up to {telegram.LARGEST_BODY_BYTES:,} bytes"
    return _fields(layouts.HEADER, ("`length`", "body", body), (4, "CRC", "Of the header and the body"))


def example() -> str:
    data = telegram.encode(telegram.Telegram(1, 7, 21_600_000, telegram.Changes([(3, 1)])))
    return (
        "Telegram 7 from area 1, at 06:00, says that element 3 is now in state 1. Here it is bare, and framed:\n\n"
        f"```\n{data.hex(' ')}\n{framing.frame(data).hex(' ')}\n```"
    )


def kinds() -> str:
    text = (
        f"A train number has 1 to {telegram.LONGEST_NUMBER_BYTES} bytes, and a reason up to "
        f"{telegram.LONGEST_REASON_BYTES}. Each runs to the end of the body.\n"
    )
    return text + _kinds(layouts.BASIC_KINDS, "station")


def call_on_kinds() -> str:
    return _kinds(layouts.CALL_ON_KINDS, "station") + "\n" + _verbs(telegram.CallOn)


def crossing_kinds() -> str:
    return _kinds(layouts.CROSSING_KINDS, "station")


def crossing_states() -> str:
    return ", ".join(f"{n} `{name}`" for n, name in enumerate(CROSSING_STATE_NAMES)) + "."


def telephone_kinds() -> str:
    return _kinds(telephone.KINDS, "field")


def _kinds(table: dict[str, layouts.Kind], field_end: str) -> str:
    text = ""
    for name, (code, sender, purpose, fields, rest) in table.items():
        body = _fields(fields, *[("the rest", "", rest)] * bool(rest)) if fields or rest else "Its body is empty.\n"
        text += f"\n**{code}, {_spaced(name)}**, from the {sender.replace('field', field_end)}. {purpose}\n\n{body}"
    return text


def states() -> str:
    rows = [
        (
            f"`{kind}`",
            ", ".join(f"{n} `{name}`" for n, name in enumerate(names) if kind != "section" or n.bit_count() == 1),
        )
        for kind, names in STATE_NAMES.items()
    ]
    return _table(["Kind", "States"], rows)


def verbs() -> str:
    return _verbs(telegram.Command)


def _verbs(body: type[telegram.Command]) -> str:
    carried = [verb for verb in telegram.Verb if telegram.command_kind(verb) is body]
    rows = [(verb.value, f"`{verb.name.lower()}`", telegram.TARGETS[verb]) for verb in carried]
    return _table(["Code", "Verb", "Its element"], rows)


def causes() -> str:
    return ", ".join(f"`{cause.value}`" for cause in telegram.Cause) + "."


def link_limits() -> str:
    return _table(
        ["What", "Value"],
        [
            (
                "The longest telegram; with stuffing",
                f"{telegram.LARGEST_BYTES:,}; {framing.LARGEST_FRAME_BYTES:,} bytes",
            ),
            ("The greatest age of a telegram", f"{link.OLDEST_MS // 1000} s"),
            ("Between statuses", f"{link.STATUS_PERIOD_MS // 1000} s"),
            ("Silence that makes an area unknown", f"{link.SILENCE_MS // 1000} s"),
            ("Asking in vain before a gap is given up", f"{link.GIVE_UP_AFTER_MS // 1000} s"),
            ("Telegrams repeated for one request", link.MOST_REPEATED),
            ("Telegrams that Blockpost's ends keep to repeat, or hold past a gap", f"{link.HISTORY:,}"),
            ("Commands that Blockpost's station remembers", f"{link.COMMANDS_REMEMBERED:,}"),
            ("What waits on an impaired link with a bit rate", f"{impairment.LONGEST_QUEUE_MS // 1000} s of telegrams"),
        ],
    )


def route_steps() -> str:
    def name(phase: route_phases.RoutePhase) -> str:
        return f"{_words(phase)} ({route_phases.SHOWN_AS[phase].name.lower()})"

    return _diagram((name(a), why.value, name(b)) for a, row in route_phases.NEXT.items() for why, b in row.items())


def area_states() -> str:
    return _diagram((before.value, news.value, after.value) for (before, news), after in link.AREA.items())


def test_track() -> str:
    scenario = load("test-track").scenario
    layout, table = scenario.layout, area_tables(scenario.layout)["a"]

    def remark(kind: str, index: int) -> str:
        if kind == "route":
            route = layout.routes[index]
            lie = "".join(f"; {layout.points[p].id} {position.name.lower()}" for p, position in route.points)
            sections = ", ".join(layout.sections[section].id for section in route.sections)
            return f"From {layout.signals[route.signal].id} over {sections}{lie}"
        if kind == "signal" and (behind := layout.before(layout.signals[index].edges[0])):
            return f"At the end of {layout.sections[layout.edges[behind[0]].section].id}"
        if kind == "points":
            return f"In section {layout.sections[layout.points[index].section].id}"
        return "A berth" if kind == "section" and index in layout.berths() else ""

    rows = [(n, kind, f"`{name}`", remark(kind, index)) for n, (kind, index, name) in enumerate(table.elements)]
    longest_s = max(edge.length_m / edge.speed_mps for edge in layout.edges)
    return (
        f"Area `a` has address {table.address}. No section takes more than {longest_s:g} s at line speed, and points "
        f"take {scenario.infrastructure.equipment.throw_ms // 1000} s to throw. A question waits "
        f"{scenario.infrastructure.rules.answer_after_ms // 1000} s for a person.\n\n"
        f"{_table(['Number', 'Kind', 'Name', ''], rows)}"
    )


# The bus.


def _type(info: inspect.Type) -> str:
    match info:
        case inspect.Metadata(type=inner):
            return _type(inner)
        case inspect.ListType(item_type=item) | inspect.VarTupleType(item_type=item):
            return f"list of ({_type(item)})" if isinstance(item, inspect.UnionType) else f"list of {_type(item)}"
        case inspect.TupleType(item_types=items):
            return f"[{', '.join(map(_type, items))}]"
        case inspect.UnionType(types=types):
            return " or ".join(map(_type, types))
        case inspect.LiteralType(values=values):
            return ", ".join(f"`{value}`" for value in values)
    plain = {
        "IntType": "whole number",
        "StrType": "text",
        "BoolType": "boolean",
        "FloatType": "float",
        "NoneType": "nil",
    }
    return plain[type(info).__name__]


def _field_row(field: inspect.Field) -> tuple[str, ...]:
    default = [] if field.default is msgspec.NODEFAULT else field.default
    said = (getattr(field.type, "extra_json_schema", None) or {}).get("description", "")
    shown = "" if field.required else f"`{msgspec.json.encode(default).decode().replace('null', 'nil')}`"
    return f"`{field.name}`", _type(field.type), shown, said


def messages() -> str:
    text = ""
    for kind in get_args(bus.Body):
        info = inspect.type_info(kind)
        ways = " and ".join(way for way, sent in bus.WAYS.items() if kind in sent)
        fields = _table(["Field", "Type", "Default", ""], map(_field_row, info.fields)) if info.fields else ""
        text += f"**`{info.tag}`**, {ways}. {kind.__doc__}\n\n{fields}\n".replace("\n\n\n", "\n\n")
    return text


def stream_states() -> str:
    edges = (
        (state.value, f"{action.value} {'at ' * (action is stream.Action.ASK)}{arrival.value}", following.value)
        for state, row in stream.RECEIVER.items()
        for arrival, (action, following) in row.items()
    )
    return _diagram(edges, noted=stream.State.IN_STEP.value)


def bus_limits() -> str:
    return _table(
        ["What", "Blockpost's limit", "Past it"],
        [
            ("A frame", f"{bus.LARGEST_FRAME_BYTES // 2**20} MiB", "Dropped"),
            ("A client's frame", f"{listener.LARGEST_REQUEST_BYTES // 2**10} KiB", "Dropped, with its connection"),
            ("Messages kept for a node; for a client", f"{stream.HISTORY:,}; {client_feed.HISTORY:,}", "A reset"),
            ("Frames queued for a node; for a client", f"{sockets.MOST_QUEUED:,}; {listener.MOST_QUEUED:,}", "Dropped"),
            ("Clients", client_feed.MOST_CLIENTS, "Not answered"),
            ("Unanswered commands in a comms node", f"{commands.MOST_QUEUED:,}", "Refused"),
            ("Telegrams waiting for a hand-over", f"{tracking.LONGEST_BACKLOG:,}", "Tracking goes on without it"),
        ],
    )


def journal() -> str:
    rows = [(f"`{name}`", ", ".join(table.columns)) for name, table in JOURNAL.schema.tables.items()]
    return _table(["Table", "Columns"], rows)


# RaSTA and SCI.


def _pdu_name(kind: pdu.Kind) -> str:
    return kind.name.title().replace("_", "")


def crcs() -> str:
    rows = [
        (
            option,
            size,
            f"`{polynomial:#x}`",
            *("yes" if flag else "no" for flag in flags),
            f"`{check_code(option, b'123456789')[::-1].hex()}`",
        )
        for option, (size, polynomial, *flags) in CRCS.items()
        if size
    ]
    return "Option A has no CRC.\n\n" + _table(
        ["`crc`", "Bytes", "Polynomial", "Inverted at the start and the end", "Reflected", "Of `123456789`"], rows
    )


def pdus() -> str:
    return "The types are " + ", ".join(f"{kind.value} {_pdu_name(kind)}" for kind in pdu.Kind) + "."


def reasons() -> str:
    return ", ".join(f"{reason.value} `{_words(reason)}`" for reason in pdu.Reason) + "."


def rasta_states() -> str:
    return _diagram(
        (state.value, _pdu_name(kind) + " after a gap" * (action is not actions[0]), following.value)
        for (state, _), row in transitions.TABLE.items()
        for kind, actions in row.items()
        for action in actions
        if (following := transitions.LEADS_TO.get(action, state)) is not state
    )


def rasta_table() -> str:
    def cell(state: transitions.State, is_client: bool | None, kind: pdu.Kind) -> str:
        actions = (transitions.action_for(state, bool(is_client), kind, has_gap) for has_gap in (False, True))
        return "; ".join(dict.fromkeys(map(_words, actions)))

    head = [state.value + {None: "", True: ", client", False: ", server"}[end] for state, end in transitions.TABLE]
    return _table(
        ["", *head], [(_pdu_name(kind), *(cell(*key, kind) for key in transitions.TABLE)) for kind in pdu.Kind]
    )


def sci_types() -> str:
    groups = {"All": sci.Common} | {f"SCI-{p.name}, protocol `{p:#04x}`": s.types for p, s in sci.SERVICES.items()}
    rows = [(name, ", ".join(f"`{kind:#04x}` {_words(kind)}" for kind in kinds)) for name, kinds in groups.items()]
    return _table(["", "Types"], [*rows, ("Reasons", ", ".join(f"{f.value} {_words(f)}" for f in sci.Fault))])


def sci_services() -> str:
    def part(service: sci.Service, kind: int | None, rest: bytes) -> str:
        return "none" if kind is None else _words(service.types(kind)) + f": `{rest.hex(' ')}`" * bool(rest)

    rows = [
        (
            protocol.name,
            ", ".join(f"`{code:#04x}` {name}" for name, code in s.states.items()),
            part(s, s.command, s.command_rest),
            part(s, s.report, s.report_rest),
        )
        for protocol, s in sci.SERVICES.items()
        if s.states
    ]
    return _table(["", "States", "Command", "Report"], rows)


if __name__ == "__main__":
    for path in PAGES.glob("*.md"):
        path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")
