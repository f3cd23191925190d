"""Reads TOML into the schema's tables, finding every wrong key and value rather than the first."""

import datetime
import re
import tomllib
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec

from blockpost.topology.errors import Findings, InputError, unknown
from blockpost.topology.native.schema import FORMAT, MOST_ELEMENTS, Table

T = TypeVar("T", bound=Table)

_HEADER = re.compile(r"""\s*\[\[?\s*["']?(\w+)["']?\s*\]""")
_PLAIN_WORDS = {
    "`float`": "a number",
    "`int`": "a whole number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
}


def read_tables(kind: type[T], path: Path, text: str, findings: Findings) -> T:
    """Raises InputError unless the whole file is well formed."""
    try:
        values = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    if isinstance(version := values.get("format"), int) and version != FORMAT:
        raise InputError(f"{path}: has format = {version}, but this Blockpost reads format {FORMAT}")

    header_lines: dict[str, list[int]] = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        if match := _HEADER.match(line):
            header_lines[match[1]].append(number)

    def nested(key: str, inner: type[Table], value: object, index: int) -> Table | None:
        lines = header_lines[key]
        name = value.get("id") if isinstance(value, dict) else None
        place = f"{path}, line {lines[index]}, {key}" if index < len(lines) else f"{path}, {key} {index + 1}"
        return convert(inner, value, f"{place} {name!r}" if isinstance(name, str) else place, findings)

    tables: dict[str, Any] = {}
    for key, field in _fields(kind).items():
        is_list = get_origin(field.type) is list
        inner = get_args(field.type)[0] if is_list else field.type
        if key not in values or not (isinstance(inner, type) and issubclass(inner, Table)):
            continue
        value = values.pop(key)
        if not is_list:
            tables[key] = nested(key, inner, value, 0)
        elif not isinstance(value, list):
            findings.error(str(path), f"write each {key} under [[{key}]], with double brackets")
        elif len(value) > MOST_ELEMENTS:
            findings.error(str(path), f"has more [[{key}]] tables than the limit of {MOST_ELEMENTS}")
        else:
            tables[key] = [nested(key, inner, item, index) for index, item in enumerate(value)]
    top = convert(kind, values, str(path), findings)
    findings.raise_errors()
    assert top is not None
    return msgspec.structs.replace(top, **tables)


def convert(kind: type[T], values: object, place: str, findings: Findings, strict: bool = True) -> T | None:
    """One flat table. With `strict` off, numbers may come as text."""
    if not isinstance(values, dict):
        findings.error(place, "must be a table of keys and values")
        return None
    fields = _fields(kind)
    faults = [unknown("key", key, fields) for key in values if key not in fields]
    faults += [f"{key} is missing" for key, field in fields.items() if field.required and key not in values]
    good = {}
    for key, field in fields.items():
        if key not in values:
            continue
        value = values[key]
        if isinstance(value, datetime.time):
            value = value.isoformat()
        try:
            good[field.name] = msgspec.convert(value, field.type, strict=strict)
        except msgspec.ValidationError as error:
            choices = _choices(field.type)
            cause = f"expected one of {', '.join(map(repr, choices))}" if choices else plain_words(error)
            faults.append(f"{key} = {value!r:.60}: {cause}")
    for fault in faults:
        findings.error(place, fault)
    return None if faults else kind(source=place, **good)


def _choices(kind: object) -> list[object]:
    """The values that a Literal, or an optional one, allows."""
    return [value for part in (kind, *get_args(kind)) if get_origin(part) is Literal for value in get_args(part)]


def plain_words(error: msgspec.ValidationError) -> str:
    text = re.sub(r" \| null|, got `\w+`", "", str(error))
    if "regex" in text:
        return "is too long, or has a character that is not allowed here"
    for jargon, plain in _PLAIN_WORDS.items():
        text = text.replace(jargon, plain)
    return text[0].lower() + text[1:]


@cache
def _fields(kind: type[Table]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(kind) if field.name != "source"}


def keys_of(kind: type[Table]) -> list[str]:
    return list(_fields(kind))


def values_of(table: Table) -> dict[str, Any]:
    """What has to be written for a table to read back the same."""
    values: dict[str, Any] = {}
    for key, field in _fields(type(table)).items():
        value = getattr(table, field.name)
        if isinstance(value, Table):
            value = values_of(value)
        elif isinstance(value, list):
            value = [values_of(item) if isinstance(item, Table) else item for item in value]
        if field.required or (value != field.default and value not in ([], {})):
            values[key] = value
    return values
