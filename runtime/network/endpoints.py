"""The file in an open run's folder that says where to find it. It is there only while the run lasts."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec

from blockpost.topology.formats.files import write_whole

ENDPOINTS_FILE = "endpoints.json"

_Endpoint = Annotated[str, msgspec.Meta(pattern=r"\Atcp://127\.0\.0\.1:[0-9]{1,5}\Z")]


class Endpoints(msgspec.Struct, omit_defaults=True):
    format: Literal[1]
    bus: _Endpoint | None  # None if main is not run
    controls: _Endpoint | None
    links: dict[str, str]  # by area: where someone else's end finds ours
    stomp: str | None = None  # HOST:PORT of the describer feed
    interlocking: str | None = None  # where an external interlocking finds the railway
    pids: dict[str, int] = {}  # of the run's processes, by name


def write_endpoints(folder: Path, endpoints: Endpoints) -> None:
    write_whole(folder / ENDPOINTS_FILE, msgspec.json.encode(endpoints))


def read_endpoints(folder: Path) -> Endpoints | None:
    try:
        return msgspec.json.decode((folder / ENDPOINTS_FILE).read_bytes(), type=Endpoints)
    except (OSError, ValueError):
        return None
