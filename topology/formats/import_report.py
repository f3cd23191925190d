"""What an import used, guessed, repaired and dropped, each with its place in the map or the feed."""

import csv
import io
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from blockpost.topology.formats.files import write_whole
from blockpost.topology.formats.native.rows import as_cell

REPORT_FILE = "import-report.csv"
REPORT_FORMAT = 1

Outcome = Literal["dropped", "repaired", "guessed", "used"]
OUTCOMES: tuple[Outcome, ...] = ("dropped", "repaired", "guessed", "used")


@dataclass(frozen=True, slots=True)
class ReportEntry:
    outcome: Outcome
    subject: str  # a plural, under which entries are counted: "signals"
    source: str  # "node 42", or "trips.txt, line 7"
    sentence: str


@dataclass
class ImportReport:
    entries: list[ReportEntry] = field(default_factory=list)
    credits: list[str] = field(default_factory=list)  # whose data it was, and under what licence

    def add(self, outcome: Outcome, subject: str, source: str, sentence: str) -> None:
        self.entries.append(ReportEntry(outcome, subject, source, sentence))

    def counts(self) -> dict[str, Counter[Outcome]]:
        """By subject."""
        counts: dict[str, Counter[Outcome]] = {}
        for entry in self.entries:
            counts.setdefault(entry.subject, Counter())[entry.outcome] += 1
        return counts

    def write(self, folder: Path) -> Path:
        """What most needs a person's attention comes first. Raises InputError."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(("outcome", "subject", "source", "note"))
        writer.writerow(("about", "format", "", REPORT_FORMAT))
        writer.writerows(("about", "credit", "", as_cell(credit)) for credit in self.credits)
        for entry in sorted(self.entries, key=lambda entry: (OUTCOMES.index(entry.outcome), entry.subject)):
            writer.writerow(map(as_cell, (entry.outcome, entry.subject, entry.source, entry.sentence)))
        write_whole(folder / REPORT_FILE, text.getvalue().encode(errors="replace"))
        return folder / REPORT_FILE
