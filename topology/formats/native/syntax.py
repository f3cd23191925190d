"""Turns TOML text into values: within limits, and with a cure for the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from blockpost.topology.errors import InputError

LARGEST_TOML_BYTES = 16 * 2**20
MOST_MARKS = 2_000_000  # commas, dots, equals signs and opening brackets
MOST_DIFFERENT_KEYS = 100_000
DEEPEST = 8
LONGEST_WORD = 100

# Every repeat is possessive and every string may be left open, so that no file makes the search go back.
_TEXT_OR_COMMENT = re.compile(
    r'''("""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|\'\'\'(?:[^']++|'(?!''))*+'{0,5}'''
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+)""",
    re.DOTALL,
)
_ODD_SPACE = re.compile(r"[^\S \t\n]|[\u200b\ufeff]")
_LONG_WORD = re.compile(rf"(?<!\w)\w{{{LONGEST_WORD + 1}}}")
_DEEP_KEY = re.compile(rf"\.(?:[^.=,\n]*+\.){{{DEEPEST - 1}}}")
_HEADER_OR_KEY = re.compile(r"^[ \t]*+(\[[^,\n]++$)|(?:^|[{,])([^=,\n{]*+)=", re.MULTILINE)
_CURES = {
    "[\u2018\u2019\u201c\u201d\u201e]": 'use straight quotes, as in "Beck"',
    r"^\s*(;|//)": "start a comment with #",
    r"=\s*(\d+:\d|0\d\.\d\d\s*$)": 'write a time in quotes, as in "07:05"',
    r"=\s*-?\d+[, ]\d": "write a number with a decimal point and no other separator, as in 1200.5",
    r"=\s*0\d": 'write a name in quotes, as in "007", and a number without leading zeros',
    r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)": "write true or false, in small letters",
    r'"[^"]*\\': "write a path with / in place of \\",
    r"=\s*\d[\d.]*\s*[^\W\d]": "write a number without its unit, and a name in quotes",
    r"=\s*(?!true|false)[^\W\d]": "write text in quotes",
    r"^\s*\w+\s*:": "write key = value",
}


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    """Raises InputError. The limits come first, since the parser's time and memory grow faster than the file."""
    if len(text.encode()) > LARGEST_TOML_BYTES:
        raise InputError(f"{path}: is larger than the limit of {LARGEST_TOML_BYTES // 2**20} MiB for TOML")
    parts = _TEXT_OR_COMMENT.split(text, MOST_MARKS)  # the odd ones are texts and comments
    if len(parts) > 2 * MOST_MARKS:
        raise InputError(f"{path}: has more texts and comments than the limit of {MOST_MARKS:,}")
    _check_limits(path, "".join(_blanked(part) if index % 2 else part for index, part in enumerate(parts)))
    if not text.isascii():
        parts[::2] = [_ODD_SPACE.sub(" ", part) for part in parts[::2]]
        text = "".join(parts)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error!s:.300}{_cure(text, str(error))}") from None


def _blanked(part: str) -> str:
    """A word in place of a text, so that quoted keys stay different and later lines keep their numbers."""
    return "" if part[0] == "#" else f"{hash(part) % 2**32:x}" + "\n" * part.count("\n")


def _check_limits(path: Path, bare: str) -> None:
    def refuse(offset: int, cause: str) -> InputError:
        line = bare.count("\n", 0, offset) + 1
        return InputError(f"{path}, line {line}: {cause}")

    if sum(map(bare.count, ",.=[{")) > MOST_MARKS:
        raise InputError(f"{path}: has more keys and values than the limit of {MOST_MARKS:,}")
    if match := _LONG_WORD.search(bare):
        raise refuse(match.start(), f"a key or a number is longer than the limit of {LONGEST_WORD} characters")
    if match := _DEEP_KEY.search(bare):
        raise refuse(match.start(), f"a dotted key is nested deeper than the limit of {DEEPEST}")
    depth = 0
    for match in re.finditer(r"[\[\]{}]", bare):
        depth += 1 if match[0] in "[{" else -1
        if depth < 0:
            break  # the parser stops here too
        if depth > DEEPEST:
            raise refuse(match.start(), f"brackets are nested deeper than the limit of {DEEPEST}; is one not closed?")
    header, keys, parts = "", set(), 0
    for match in _HEADER_OR_KEY.finditer(bare):
        header = match[1] or header
        if (key := (header, match[2])) not in keys:
            keys.add(key)
            parts += 1 + match[0].count(".")
        if parts > MOST_DIFFERENT_KEYS:
            raise refuse(match.start(), f"there are more different keys than the limit of {MOST_DIFFERENT_KEYS:,}")


def _cure(text: str, error: str) -> str:
    at = re.search(r"at line (\d+), column \d+\)$", error)
    lines = text.split("\n", int(at[1])) if at else text.rsplit("\n", 1)
    line = lines[int(at[1]) - 1 if at else -1][:200]
    if "twice" in error or "overwrite" in error:
        return "; give a key once in a table, and start each of several tables with [[double brackets]]"
    return next((f"; {cure}" for slip, cure in _CURES.items() if re.search(slip, line)), "")
