"""Follows docs/guides/hardware.md to the letter, except for its port numbers."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from blockpost.runtime.links.carrier import free_ports

from support.commands import BLOCKPOST
from support.marks import ROOT

PARTS = (ROOT / "docs" / "guides/hardware.md").read_text().split("\n## ")[1:]


@pytest.mark.parametrize("part", PARTS, ids=[part.split(".")[0] for part in PARTS])
def test_every_example_works(tmp_path, part):
    ports = free_ports(10)
    part = re.sub(r"\b1500(\d)\b", lambda match: str(ports[int(match[1])]), part)
    files = re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)```", part, re.MULTILINE | re.DOTALL)
    scripts = re.findall(r"```sh\n(.*?)```", part, re.DOTALL)
    assert 2 * (len(files) + len(scripts)) == part.count("```")
    for name, text in files:
        (tmp_path / name).write_text(text)
    environment = os.environ | {"PATH": f"{Path(BLOCKPOST).parent}{os.pathsep}{os.environ['PATH']}"}
    finished = subprocess.run(
        ["sh", "-ec", "".join(scripts)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stdout[-5000:] + finished.stderr
