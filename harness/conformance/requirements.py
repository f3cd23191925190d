"""The specification's numbered requirements, with their figures taken from the code."""

import tomllib
from pathlib import Path
from typing import NamedTuple

from blockpost.nodes.comms import commands, crossings, equipment_monitor
from blockpost.nodes.main.client_feed import SILENT_FOR_S
from blockpost.protocol import bus
from blockpost.protocol.bus import stream
from blockpost.protocol.field import link
from blockpost.runtime.network.listener import LARGEST_REQUEST_BYTES

# What is asked of others. Blockpost's own nodes do better.
LEAST_REMEMBERED = 256
LEAST_HISTORY = 64
ASK_AGAIN_MS = 10_000
SUPERVISION_MS = commands.SPARE_MS + equipment_monitor.PERIOD_MS

_FIGURES = {
    "oldest_s": link.OLDEST_MS // 1000,
    "status_period_s": link.STATUS_PERIOD_MS // 1000,
    "silence_s": link.SILENCE_MS // 1000,
    "give_up_s": link.GIVE_UP_AFTER_MS // 1000,
    "most_repeated": link.MOST_REPEATED,
    "history": link.HISTORY,
    "remembered": link.COMMANDS_REMEMBERED,
    "least_remembered": LEAST_REMEMBERED,
    "least_history": LEAST_HISTORY,
    "ask_again_s": ASK_AGAIN_MS // 1000,
    "supervision_s": SUPERVISION_MS // 1000,
    "statuses_per_request": crossings.MOST_STATUSES_PER_REQUEST,
    "check_s": equipment_monitor.PERIOD_MS // 1000,
    "call_on_repeats": commands.CALL_ON_REPEATS,
    "heartbeat_s": stream.HEARTBEAT_PERIOD_MS // 1000,
    "frame_mib": bus.LARGEST_FRAME_BYTES // 2**20,
    "client_frame_kib": LARGEST_REQUEST_BYTES // 2**10,
    "client_s": int(SILENT_FOR_S),
}


class Requirement(NamedTuple):
    text: str
    unseen: str | None  # why it cannot be observed from outside
    page: str  # which table of the specification has it: usually that of its letter


REQUIREMENTS = {
    number: Requirement(table["text"].format(**_FIGURES), table.get("unseen"), table.get("page", number[0]))
    for number, table in tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")).items()
}
