"""Reads TOML into the schema's tables, finding every wrong key and value rather than the first; and writes it."""

import datetime
import json
import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec
import tomli_w
from msgspec import inspect

from blockpost.topology.errors import Diagnostics, InputError, unknown
from blockpost.topology.formats.native.schema import FORMAT, MOST_ELEMENTS, Table
from blockpost.topology.formats.native.spelling import as_key
from blockpost.topology.formats.native.syntax import parse_toml

T = TypeVar("T", bound=Table)

_HEADER = re.compile(r"""^[^\S\n]*+\[\[?[^\S\n]*+["']?(\w++)["']?[^\S\n]*+\]""", re.MULTILINE)
_type_info = cache(inspect.type_info)
_PLAIN_WORDS = {
    "`float`": "a number",
    "`int`": "a whole number",
    "`str`": "text in quotes",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
}


def read_tables(kind: type[T], path: Path, text: str, diagnostics: Diagnostics) -> T:
    """Raises InputError unless the whole file is well formed."""
    if not text.strip():
        raise InputError(f"{path}: is empty; start it with format = {FORMAT}")
    values = _with_plain_keys(parse_toml(path, text), str(path), diagnostics)
    if isinstance(version := values.get("format"), int | float) and version != FORMAT:
        raise InputError(f"{path}: has format = {version}, but this Blockpost reads format {FORMAT}")
    if version is None and _fields(kind)["format"].required:
        values["format"] = FORMAT
        diagnostics.error(str(path), f"format is missing; start the file with format = {FORMAT}")

    header_lines = _header_lines(text)

    def place(key: str, index: int) -> str:
        lines = header_lines[key]
        if index < len(lines):
            return f"{path}, line {lines[index]}, {key}"
        # "line 2" would be taken for a line of the file.
        return f"{path}, {'[[line]]' if key == 'line' else key} {index + 1}"

    tables: dict[str, Any] = {}
    for key, field in _fields(kind).items():
        is_list = get_origin(field.type) is list
        inner = get_args(field.type)[0] if is_list else field.type
        if key not in values or not (isinstance(inner, type) and issubclass(inner, Table)):
            continue
        value = values.pop(key)
        if not is_list:
            tables[key] = _nested(kind, inner, value, place(key, 0), diagnostics)
        elif not isinstance(value, list):
            diagnostics.error(str(path), f"write each {key} under [[{key}]], with double brackets")
        elif len(value) > MOST_ELEMENTS:
            diagnostics.error(str(path), f"has more [[{key}]] tables than the limit of {MOST_ELEMENTS}")
        else:
            tables[key] = [
                _nested(kind, inner, item, place(key, index), diagnostics) for index, item in enumerate(value)
            ]
    top = convert(kind, values, str(path), diagnostics)
    diagnostics.raise_errors()
    assert top is not None
    return msgspec.structs.replace(top, **tables)


def _header_lines(text: str) -> dict[str, list[int]]:
    """Where the tables of each kind begin, which the parser does not say."""
    lines: dict[str, list[int]] = defaultdict(list)
    number, counted = 1, 0
    for match in _HEADER.finditer(text):
        number, counted = number + text.count("\n", counted, match.start()), match.start()
        lines[as_key(match[1])].append(number)
    return lines


def _nested(outer: type[Table], kind: type[Table], value: object, place: str, diagnostics: Diagnostics) -> Table | None:
    if isinstance(value, dict):
        value = _with_plain_keys(value, place, diagnostics)
        if isinstance(name := value.get("id"), str):
            place += f" {name[:100]!r}"
        for stray in [stray for stray in value if stray in _fields(outer) and stray not in _fields(kind)]:
            if get_origin(_fields(outer)[stray].type) is not list or isinstance(value[stray], list):
                diagnostics.error(place, f"takes no key {stray!r}; if it is the file's, put it above the first table")
                del value[stray]
    return convert(kind, value, place, diagnostics)


def _with_plain_keys(values: dict[str, Any], place: str, diagnostics: Diagnostics) -> dict[str, Any]:
    spellings: dict[str, str] = {}
    for written in values:
        if (other := spellings.setdefault(as_key(written), written)) != written:
            diagnostics.error(place, f"has both {other!r} and {written!r}; spell them alike")
    return {key: values[written] for key, written in spellings.items()}


def convert(kind: type[T], values: object, place: str, diagnostics: Diagnostics, strict: bool = True) -> T | None:
    """One flat table. With `strict` off, numbers may come as text."""
    if not isinstance(values, dict):
        diagnostics.error(place, "must be a table of keys and values")
        return None
    fields = _fields(kind)
    for key in (strange := [key for key in values if key not in fields]):
        diagnostics.error(place, unknown("key", key, fields))
    faults = [f"{key} is missing" for key, field in fields.items() if field.required and key not in values]
    good = {}
    for key, field in fields.items():
        if key not in values:
            continue
        try:
            good[field.name] = _value(values[key], field.type, strict)
        except msgspec.ValidationError as error:
            faults.append(f"{key} = {values[key]!r:.60}: {_cause(values[key], field.type, error, strict)}")
    for fault in faults:
        diagnostics.error(place, fault)
    return None if faults or strange else kind(source=place, **good)


def _value(value: object, kind: Any, strict: bool) -> Any:
    try:
        return msgspec.convert(value, kind, strict=strict)
    except msgspec.ValidationError:
        return msgspec.convert(_as_meant(value, _type_info(kind)), kind, strict=strict)


def _as_meant(value: object, wanted: inspect.Type) -> object:
    """A value of the wrong type that can only mean one thing: 101 for "101", or "Stop" for "stop"."""
    match wanted, value:
        case inspect.UnionType(), _:
            return _as_meant(value, wanted.types[0])
        case inspect.StrType(), datetime.time():
            return str(value)
        case inspect.StrType(), int() if not isinstance(value, bool):
            return str(value)
        case inspect.IntType(), float() as number if number.is_integer():
            return int(number)
        case inspect.LiteralType(), str() as text:
            return next((choice for choice in wanted.values if as_key(str(choice)) == as_key(text)), text)
        case inspect.ListType(), list() as items:
            return [_as_meant(item, wanted.item_type) for item in items]
        case inspect.TupleType(), list() as items if len(items) == len(wanted.item_types):
            return list(map(_as_meant, items, wanted.item_types))
    return value


def _cause(value: object, kind: object, error: msgspec.ValidationError, strict: bool) -> str:
    if choices := _choices(kind):
        return f"expected one of {', '.join(map(repr, choices))}"
    cause = plain_words(error)
    if isinstance(value, str) and cause.endswith("number") and re.match(r"-?\d", value):
        return f"{cause}, without {'quotes, ' * strict}a unit or a separator of thousands"
    return cause


def _choices(kind: object) -> list[object]:
    """The values that a Literal, or an optional one, allows."""
    return [value for part in (kind, *get_args(kind)) if get_origin(part) is Literal for value in get_args(part)]


def plain_words(error: msgspec.ValidationError) -> str:
    text = re.sub(r" \| null|, got `\w+`", "", str(error))
    if "regex" in text:
        if "x00" in text:
            return "has a tab, a line break or another control character; take it out"
        return "is too long, or has a character that is not allowed here; use Latin letters, digits and hyphens"
    for jargon, plain in _PLAIN_WORDS.items():
        text = text.replace(jargon, plain)
    return text[0].lower() + text[1:]


@cache
def _fields(kind: type[Table]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(kind) if field.name != "source"}


def keys_of(kind: type[Table]) -> list[str]:
    return list(_fields(kind))


def format_tables(file: Table) -> str:
    """Lists of tables are written one by one, so that short tables stay tables and the file stays easy to edit."""
    values = values_of(file)
    lists = {key: value for key, value in values.items() if isinstance(value, list) and isinstance(value[0], dict)}
    parts = [tomli_w.dumps({key: value for key, value in values.items() if key not in lists})]
    for key, tables in lists.items():
        for table in tables:
            text = tomli_w.dumps({key: value for key, value in table.items() if key != "xy"})
            if "xy" in table:  # on one line, not one for each number
                text += f"xy = {json.dumps(table['xy'])}\n"
            for inner in (inner for inner, value in table.items() if isinstance(value, dict)):
                text = text.replace(f"\n[{inner}]\n", f"\n[{key}.{inner}]\n")
            parts.append(f"[[{key}]]\n{text}")
    return "\n".join(parts)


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
