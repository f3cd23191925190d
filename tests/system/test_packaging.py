"""Installs the committed project as a user would, and runs it away from the checkout. Needs a package index.

`.ci/run` does the same with a wheel built from the source archive.
"""

import subprocess
import sys

import pytest

from support.marks import ROOT
from support.runs import read_result

pytestmark = pytest.mark.soak


def install_and_run(folder, requirement):
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    subprocess.run([folder / "venv/bin/pip", "install", "--quiet", requirement], check=True)
    (folder / "protocol.py").write_text("raise SystemExit('a user module was imported')")
    subprocess.run([folder / "venv/bin/blockpost", "run", "cmk", "--out", "run"], cwd=folder, check=True)
    read_result(folder / "run").assert_clean()


def test_a_git_url(tmp_path):
    install_and_run(tmp_path, f"git+{ROOT.as_uri()}")
