"""Runs the `blockpost` command, and talks to its console."""

import http.client
import json
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

BLOCKPOST = str(Path(sys.executable).with_name("blockpost"))


def blockpost(*arguments, cwd=None):
    command = [BLOCKPOST, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=280, check=False)


def eventually(condition):
    for _ in range(1200):
        if value := condition():
            return value
        time.sleep(0.05)
    pytest.fail("it never happened")


@contextmanager
def started(*arguments, env=None, cwd=None):
    """A command that runs until it is stopped. It must then have no error to report."""
    command = [BLOCKPOST, *map(str, arguments)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, env=env, cwd=cwd, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()
            errors = process.communicate()[1]
    assert [line for line in errors.splitlines() if not line.startswith("warning: ")] == [], errors


@contextmanager
def serving(*arguments, port=0, env=None):
    """A command with a console: its address, and the process."""
    with started(*arguments, "--port", port, env=env) as process:
        yield re.search(r"http\S+", process.stdout.readline())[0], process


def fetch(address, path="/", body=None, **headers):
    with closing(http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)) as connection:
        headers = {"Content-Type": "application/json"} | headers
        data = body if body is None or isinstance(body, bytes) else json.dumps(body)
        connection.request("GET" if body is None else "POST", path, data, headers)
        response = connection.getresponse()
        response.text = "" if response.status == 101 else response.read().decode()
        return response


def ask(address, path, **body):
    """The reason for a refusal, or None."""
    answer = json.loads(fetch(address, path, body).text)
    assert answer["outcome"] in ("accepted", "refused")
    return answer.get("reason")
