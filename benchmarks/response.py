"""Times how soon a corrected plan follows a disturbance on `cmk`, paced in separate processes.

Tracks are closed and opened again in the traffic of a morning. Times come from main's journal: from the
change in the field to the plan made for it. Commands answered meanwhile show that messages keep flowing.
"""

import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from statistics import median

from blockpost.topology.model.railway_time import MINUTE_MS, format_time

SPEED = 200
SECTIONS = ("KOR-SZE.1.1", "PSA-GOR.2.18", "STR-IDZ.1.1", "WLO-KNA.2.3", "IDZ-OPO.1.1", "GOR-ZAW.2.9")
FIRST_MS, APART_MS, LASTS_MS = 390 * MINUTE_MS + 47_000, 15 * MINUTE_MS, 40 * MINUTE_MS

ROUND_TRIPS = """
    SELECT outcomes.at_ms - commands.at_ms FROM commands JOIN outcomes USING (id) WHERE commands.at_ms >= ?
"""


def planned_ms(journal, reason, since_ms):
    """A plan has one reason. If another was given first, the second plan to be ready is sure to allow for this one."""
    plans = journal.execute("SELECT at_ms, reason FROM plans WHERE at_ms >= ? ORDER BY rowid", (since_ms,)).fetchall()
    return next((at_ms for at_ms, given in plans if given == reason), plans[1][0])


def main():
    spells = {name: (FIRST_MS + n * APART_MS, FIRST_MS + n * APART_MS + LASTS_MS) for n, name in enumerate(SECTIONS)}
    events = "".join(
        f'[[event]]\nkind = "closure"\nsection = "{name}"\nat = "{format_time(at)}"\nuntil = "{format_time(until)}"\n'
        for name, (at, until) in spells.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "events.toml").write_text(events)
        end = format_time(max(until for _, until in spells.values()) + 5 * MINUTE_MS)
        options = ["--speed", str(SPEED), "--until", end, "--events", "events.toml", "--out", "run"]
        subprocess.run([Path(sys.executable).with_name("blockpost"), "run", "cmk", *options], cwd=folder, check=True)
        with closing(sqlite3.connect(Path(folder, "run", "journal.sqlite"))) as journal:
            plans_ms = [
                (planned_ms(journal, f"section {name} {change}", at_ms) - at_ms) / SPEED
                for name, spell in spells.items()
                for change, at_ms in zip(("closed", "opened"), spell, strict=True)
            ]
            answers_ms = [took_ms / SPEED for (took_ms,) in journal.execute(ROUND_TRIPS, (FIRST_MS,))]
    for name, times_ms in (("From a disturbance to its plan", plans_ms), ("From a command to its answer", answers_ms)):
        print(f"{name}: {len(times_ms)} times, median {median(times_ms):.0f} ms, worst {max(times_ms):.0f} ms")


if __name__ == "__main__":
    main()
