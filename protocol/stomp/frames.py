"""STOMP frames: a command, headers, an empty line, a body and a NUL. A line end between frames is a heart-beat."""

import re
from typing import NamedTuple

VERSIONS = ("1.0", "1.1", "1.2")
LARGEST_HEAD_BYTES = 8192  # the command and the headers, with their line ends and the empty line
MOST_HEADERS = 64
LARGEST_BODY_BYTES = 65536
HEART_BEAT = b"\n"

_NEVER_ESCAPED = ("CONNECT", "STOMP", "CONNECTED")
_ESCAPES_1_1 = {"\\": "\\\\", "\n": "\\n", ":": "\\c"}
_ESCAPES = {"1.0": {}, "1.1": _ESCAPES_1_1, "1.2": _ESCAPES_1_1 | {"\r": "\\r"}}
_HEART_BEATS = re.compile(rb"[\r\n]*")
_END_OF_HEAD = re.compile(rb"\n\r?\n|\0")


class StompError(Exception):
    """The peer has broken the protocol or a limit, or has asked for what is not served."""


class Frame(NamedTuple):
    command: str
    headers: dict[str, str]
    body: bytes = b""


def encode(frame: Frame, version: str) -> bytes:
    table = str.maketrans(_escapes(frame.command, version) or {"\n": " "})
    lines = [f"{name.translate(table)}:{value.translate(table)}" for name, value in frame.headers.items()]
    return "\n".join([frame.command, *lines, "\n"]).encode() + frame.body + b"\0"


def _escapes(command: str, version: str) -> dict[str, str]:
    return {} if command in _NEVER_ESCAPED else _ESCAPES[version]


class Parser:
    """Frames are taken one at a time, since the first settles the `version` by which the rest are read."""

    def __init__(self, version: str = VERSIONS[0]) -> None:
        self.version = version
        self._buffer = bytearray()
        self._head: Frame | None = None  # of a frame whose body has not all come

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next_frame(self) -> Frame | None:
        """None if more bytes are needed. Raises StompError, after which the stream cannot be read on."""
        self._head = head = self._head or self._take_head()
        if head is None or (body := self._take_body(head.headers.get("content-length"))) is None:
            return None
        self._head = None
        return head._replace(body=body)

    def _take_head(self) -> Frame | None:
        if beats := _HEART_BEATS.match(self._buffer):
            del self._buffer[: beats.end()]
        if not (end := _END_OF_HEAD.search(self._buffer, 0, LARGEST_HEAD_BYTES)):
            if len(self._buffer) >= LARGEST_HEAD_BYTES:
                raise StompError(f"a frame's command and headers may have at most {LARGEST_HEAD_BYTES} bytes")
            return None
        if end[0] == b"\0":
            raise StompError("a frame needs an empty line after its headers")
        try:
            command, *lines = (line.removesuffix("\r") for line in self._buffer[: end.start()].decode().split("\n"))
        except UnicodeDecodeError:
            raise StompError("a frame's command and headers must be UTF-8") from None
        del self._buffer[: end.end()]
        if len(lines) > MOST_HEADERS:
            raise StompError(f"a frame may have at most {MOST_HEADERS} headers")
        headers: dict[str, str] = {}
        for line in lines:
            name, colon, value = line.partition(":")
            if not colon:
                raise StompError(f"the header {line!r:.60} has no colon")
            headers.setdefault(self._unescaped(command, name), self._unescaped(command, value))  # the first counts
        return Frame(command, headers)

    def _unescaped(self, command: str, text: str) -> str:
        if not (escapes := _escapes(command, self.version)):
            return text.strip(" ")  # clients of 1.0 put a space after the colon
        characters = {escape: character for character, escape in escapes.items()}
        try:
            return re.sub(r"\\.?", lambda escape: characters[escape[0]], text)
        except KeyError as error:
            raise StompError(f"STOMP {self.version} has no escape {error}") from None

    def _take_body(self, declared: str | None) -> bytes | None:
        if declared is None:
            length = self._buffer.find(0)
            length = len(self._buffer) if length < 0 else length
        elif re.fullmatch(r"[0-9]{1,20}", declared):
            length = int(declared)
        else:
            raise StompError(f"content-length {declared!r:.60} is not a number of bytes")
        if length > LARGEST_BODY_BYTES:
            raise StompError(f"a frame's body may have at most {LARGEST_BODY_BYTES} bytes")
        if len(self._buffer) <= length:
            return None
        if self._buffer[length]:
            raise StompError("a frame's body is longer than its content-length")
        body = bytes(self._buffer[:length])
        del self._buffer[: length + 1]
        return body
