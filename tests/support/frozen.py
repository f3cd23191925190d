"""The frozen cases: runs whose digests change only on purpose. `make freeze` records them again."""

import json
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from blockpost.analysis.run_folder.databases import TRUTH
from blockpost.nodes.base.options import Policy
from blockpost.protocol.field import link
from blockpost.topology.formats.loading import examples

from support.marks import ROOT
from support.runs import simulate

FOLDER = ROOT / "tests" / "system" / "frozen"
DIGESTS_FILE = FOLDER / "digests.json"
LONG_DAYS = {"cmk": "02:00", "cmk-disturbed": "03:00", "warsaw-junction": "05:30"}  # and where their short runs stop


@dataclass(frozen=True)
class Case:
    scenario: str | Path
    seed: int = 0
    mode: str = "auto"
    policy: str = "optimise"
    until: str | None = None
    link_history: int = link.HISTORY
    misses_no_step: bool = False

    @property
    def is_long(self):
        return self.scenario in LONG_DAYS and self.until is None

    def run(self, folder):
        with patch.object(link, "HISTORY", self.link_history):
            return simulate(self.scenario, folder, self.seed, mode=self.mode, policy=self.policy, until=self.until)


def digests(result):
    return {"journal": result.summary["digest"], "truth": TRUTH.digest(result.folder)}


BUNDLED = {
    f"{name}/{policy}" + (f"/until-{until}" if until else ""): Case(name, policy=policy.value, until=until)
    for name in examples()
    for policy in Policy
    for until in dict.fromkeys([None, LONG_DAYS.get(name)])
}
REGRESSIONS = {
    name: Case(FOLDER / "railways" / name, **options)
    for name, options in tomllib.loads((FOLDER / "railways.toml").read_text()).items()
}


def freeze(prefixes):
    """Records the cases whose names start with one of the prefixes, or all of them."""
    cases, recorded = BUNDLED | REGRESSIONS, json.loads(DIGESTS_FILE.read_text())
    for name, case in cases.items():
        if name.startswith(tuple(prefixes) or ""):
            with TemporaryDirectory() as folder:
                before, recorded[name] = recorded.get(name), digests(case.run(Path(folder)))
            print(name, "is the same" if before == recorded[name] else "has changed", flush=True)
    DIGESTS_FILE.write_text(json.dumps({name: recorded[name] for name in cases if name in recorded}, indent=2) + "\n")


if __name__ == "__main__":
    freeze(sys.argv[1:])
