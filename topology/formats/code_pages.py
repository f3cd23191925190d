"""Chooses the code page of a table that is not Unicode, by the names that it should hold."""

import codecs
import re
from collections.abc import Callable
from itertools import islice

# In the order of preference, where the names do not decide.
_CODE_PAGES = {
    **{f"cp{page}": f"Windows-{page}" for page in (1252, 1250, 1257, 1254, 1251, 1253, 1255, 1256, 1258, 874)},
    **{f"cp{page}": f"Windows-{page}" for page in (932, 936, 949, 950)},
    **{f"cp{page}": f"DOS code page {page}" for page in (850, 852, 866)},
    "iso8859-2": "ISO 8859-2",
    "iso8859-15": "ISO 8859-15",
    "mac-roman": "Mac Roman",
}
_LINES_COMPARED = 2000
_BYTES_COMPARED = 2**18
_BETWEEN_CELLS = re.compile(r'[,;\t|"\n]')


def guess_code_page(data: bytes, is_name: Callable[[str], bool]) -> tuple[str, str, str] | None:
    """The codec, what people call it, and a cell as it reads. None for UTF-8, even with some bytes that are not."""
    try:
        data.decode()
    except UnicodeDecodeError:
        if b"\0" in data or data.startswith(codecs.BOM_UTF8):
            return None
    else:
        return None
    lines = (match[0] for match in re.finditer(rb"[^\r\n]+", data) if not match[0].isascii())
    sample = b"\n".join(islice(lines, _LINES_COMPARED))[:_BYTES_COMPARED]
    cells = {codec: _cells(sample.decode(codec, "replace")) for codec in ("utf-8", *_CODE_PAGES)}
    matches = {codec: sum(map(is_name, own)) for codec, own in cells.items()}
    for codec in sorted(_CODE_PAGES, key=lambda codec: -matches[codec]):
        if matches["utf-8"] >= max(1, matches[codec]):
            break
        try:
            data.decode(codec)
        except UnicodeDecodeError:
            continue
        # A cell that is no name is the one that nothing else will check.
        return codec, _CODE_PAGES[codec], min(cells[codec], key=is_name, default="")
    return None


def _cells(text: str) -> list[str]:
    return list(dict.fromkeys(cell.strip() for cell in _BETWEEN_CELLS.split(text) if not cell.isascii()))
