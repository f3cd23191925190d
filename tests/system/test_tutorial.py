"""Follows docs/start/tutorial.md to the letter, except that the console's run is faster and on any free port."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from blockpost.cli.app import main

from support.commands import BLOCKPOST, ask, eventually, serving
from support.marks import ROOT

BLOCKS = re.findall(
    r"(?:^`(\S+)`:\n\n)?^```(\w*)\n(.*?)^```$",
    (ROOT / "docs" / "start/tutorial.md").read_text(),
    re.MULTILINE | re.DOTALL,
)


def dispatch(command, lines):
    with serving(*shlex.split(command.replace("--speed 10", "--speed 400"))[1:]) as (address, process):
        for line in lines:
            eventually(lambda line=line: ask(address, "/keypad", text=line) is None)
        assert process.wait(60) == 0
        assert "2 of 2 completed" in process.stdout.read()


def test_a_newcomer_gets_what_the_tutorial_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(BLOCKPOST).parent), prepend=os.pathsep)
    assert {kind for _, kind, _ in BLOCKS} == {"", "toml", "csv", "sh", "text", "keypad"}
    typed = "".join(text for _, kind, text in BLOCKS if kind == "keypad").splitlines()
    printed = ""
    for name, kind, text in BLOCKS:
        if kind in ("toml", "csv"):
            Path(name).write_text(text)
        elif kind == "sh" and "--console" in text:
            dispatch(text, typed)
        elif kind == "sh" and re.match("blockpost (check|elements|export|routes) ", text):  # these need no process
            monkeypatch.setattr("sys.argv", shlex.split(text))
            with pytest.raises(SystemExit, match=r"^0$"):
                main()
            printed = capsys.readouterr().out
        elif kind == "sh":
            printed = subprocess.check_output(["sh", "-ec", text], text=True)
        elif kind == "text":
            assert [line for line in text.splitlines() if line not in printed] == []
    assert "detected in neither position" in Path("faulty/report.html").read_text()
