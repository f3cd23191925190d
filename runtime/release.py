"""Which release this is. A recording names the release that made it, since another may behave differently."""

import re
from functools import cache

RELEASE = "0.2.0"
FIRST_RELEASE = "0.1.0"  # whose recordings do not name it


def release_name(release: str) -> str:
    return f"Blockpost {release}" + " (commit ad472e2)" * (release == FIRST_RELEASE)


@cache
def is_earlier(release: str, other: str) -> bool:
    return [*map(int, re.findall(r"\d+", release))] < [*map(int, re.findall(r"\d+", other))]
