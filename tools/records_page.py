"""Writes the manual's page on the journal and the truth from the declarations. Run it after changing a record."""

from pathlib import Path
from textwrap import fill

from msgspec import inspect

from blockpost.analysis.run_folder.databases import JOURNAL, TRUTH, column_type
from blockpost.nodes.base.records import KIND_COLUMN, Record, tag_of

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference" / "records.md"
INTRODUCTION = """\
# Journal and truth records

A [run folder](run-folder.md) has two SQLite databases. `journal.sqlite` holds what the centre knew and did, in every
mode. `truth.sqlite` holds what really happened in the field. For example, this lists the alarms that a run raised:

```sh
sqlite3 first/journal.sqlite "SELECT at_ms / 1000, kind, text FROM alarms WHERE state = 'raised'"
```

Every table starts with `at_ms`, the railway time in milliseconds from the scenario's first midnight. Rows are in the
order in which they were recorded, so sort by `rowid`. A column that says "whether" holds 1 or 0. Where several kinds of
record share a table, its column `kind` says which a row is, and the columns that this kind does not use are NULL.

This page is written by `tools/records_page.py`.
"""


def _meaning(info: inspect.Type) -> str:
    if isinstance(info, inspect.Metadata):
        return info.extra_json_schema["description"]
    return ", ".join(f"`{value}`" for value in info.values) if isinstance(info, inspect.LiteralType) else ""


def _section(record_type: type[Record]) -> str:
    tag = tag_of(record_type)
    lines = [f"### `{record_type.table}`" + (f", where `{KIND_COLUMN}` is `{tag}`" if tag else ""), ""]
    since = f" It is written since release {record_type.since}." * (record_type.since != Record.since)
    lines += [fill(record_type.__doc__ + since, 120), "", "| Column | Type | Meaning |", "|---|---|---|"]
    for field in inspect.type_info(record_type).fields[1:]:
        meaning = _meaning(field.type) or (f"The {field.name}" if field.name != field.encode_name else "")
        lines.append(f"| `{field.encode_name}` | {column_type(field.type)} | {meaning} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    parts = [INTRODUCTION]
    for title, database in (("The journal", JOURNAL), ("The truth", TRUTH)):
        parts.append(f"## {title}\n")
        parts += [_section(record_type) for table in database.schema.tables.values() for record_type in table.types]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
