"""Where the implementation is, and how patient to be with it."""

from dataclasses import dataclass
from pathlib import Path

from blockpost.runtime.links.model import Link

TEST_TRACK, TEST_AREA, NEXT_AREA = "test-track", "a", "b"
WITH_CROSSING = Path(__file__).with_name("test-track.toml")  # an implementation may leave the level crossing out


@dataclass(frozen=True)
class Options:
    """With a command, addresses that are not given are chosen, and put in place of its `{names}`."""

    command: tuple[str, ...] = ()
    link: Link | None = None
    bus: str | None = None
    neighbour: str | None = None
    hardware: Path | None = None
    scenario: str = TEST_TRACK
    area: str | None = None
    speed: float = 1
    timeout_s: float = 3  # for an answer that is due at once
    start_s: float = 3  # and this much more for its first
