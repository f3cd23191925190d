"""A scenario on disk: a TOML file, and the timetable that it names."""

from pathlib import Path

import msgspec

from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.native.rows import format_rows, read_rows
from blockpost.topology.formats.native.schema import Document, Draft, Table
from blockpost.topology.formats.native.spelling import as_key, loosely, names_in
from blockpost.topology.formats.native.syntax import parse_toml
from blockpost.topology.formats.native.tables import format_tables, read_tables

SCENARIO_FILE = "scenario.toml"
TIMETABLE_FILE = "timetable.csv"


def read_draft(path: Path, text: str, diagnostics: Diagnostics) -> Draft:
    """Without its rows, as yet."""
    draft = Draft(read_tables(Document, path, text, diagnostics))
    draft.document.name = draft.document.name or (path.parent.name if path.name == SCENARIO_FILE else path.stem)
    return draft


def read_timetable(path: Path, draft: Draft, diagnostics: Diagnostics) -> None:
    """Reads the one that the scenario at `path` names, if any. The draft needs its base's names by now."""
    if draft.document.timetable is None:
        return
    names = names_in(draft.document)
    try:
        draft.rows = read_rows(path.parent / draft.document.timetable, lambda text: loosely(text) in names, diagnostics)
    except InputError as error:
        draft.rows = []
        diagnostics.errors.update(dict.fromkeys(error.messages))


def built_on(base: Draft, draft: Draft, text: str) -> Draft:
    """Lists of tables add to the base's. A setting that `text`, the draft's own file, gives replaces the base's."""
    document, merged = draft.document, {}
    given = {as_key(key): value for key, value in parse_toml(Path(document.source), text).items()}
    for field in document.__struct_fields__:
        old, new = getattr(base.document, field), getattr(document, field)
        if isinstance(new, list):
            merged[field] = old + new
        elif isinstance(new, Table):
            keys = [*map(as_key, given[field]), "source"] if field in given else []
            merged[field] = msgspec.structs.replace(old, **{key: getattr(new, key) for key in keys})
    document = msgspec.structs.replace(document, based_on=None, **merged)
    return Draft(document, base.rows)


def check_free(folder: Path) -> None:
    """Raises InputError if the folder holds a scenario."""
    try:
        if taken := [path for name in (SCENARIO_FILE, TIMETABLE_FILE) if (path := folder / name).exists()]:
            raise InputError(f"{taken[0]}: already exists; choose another folder")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None


def write_draft(draft: Draft, folder: Path) -> Path:
    """Never overwrites. Returns the scenario file."""
    toml = format_tables(msgspec.structs.replace(draft.document, timetable=TIMETABLE_FILE))
    contents = {folder / SCENARIO_FILE: toml, folder / TIMETABLE_FILE: format_rows(draft.rows)}
    check_free(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in contents.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return folder / SCENARIO_FILE
