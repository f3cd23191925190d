"""Deployments for tests: their files, their nodes, their clients, and hosts in network namespaces."""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack, closing, contextmanager
from secrets import token_hex

import pytest

from blockpost.runtime.deployment.clients import client_of, status
from blockpost.runtime.deployment.file import read_deployment
from blockpost.runtime.deployment.keys import client_keys, make_keys
from blockpost.runtime.links.carrier import free_ports

from support.commands import BLOCKPOST, eventually
from support.scenarios import corridor, table, write_scenario

STATIONS = {"P": {"loops_m": [700], "area": "west"}, "Q": {"loops_m": [700], "area": "east"}}
LINE = corridor(STATIONS, block_m=2000, both_ways=False, head='[settings]\nstart = "05:58"')
NODES = ["field", "comms-west", "comms-east", "main"]
CLIENTS = table("client", name="desk", may="command") + table("client", name="wall")


def trains(count, every_min=10):
    times = [(360 + n * every_min, 372 + n * every_min) for n in range(count)]
    return "".join(
        f"T{n},W,,,{a // 60}:{a % 60:02},,short\nT{n},E,,{b // 60}:{b % 60:02}\n" for n, (a, b) in enumerate(times)
    )


def write_deployment(folder, rows, speed, more="", addresses=None):
    """A host for each node. If it lists clients, it has keys."""
    write_scenario(folder, LINE, rows)
    text = f'format = 1\nscenario = "scenario.toml"\nspeed = {speed}\n'
    for name, port in zip(NODES, free_ports(len(NODES)), strict=True):
        text += table("host", name=name, address=(addresses or {}).get(name, "127.0.0.1"))
        text += table("node", name=name, host=name, port=port)
    (path := folder / "deployment.toml").write_text(text + more)
    if (deployment := read_deployment(path).deployment).keys:
        make_keys(deployment)
    return path


class Nodes(ExitStack):
    def __init__(self, path):
        super().__init__()
        self.path, self.deployment, self.latest = path, read_deployment(path).deployment, {}

    def start(self, name, *options, path=None, prefix=()):
        log = self.path.with_name(f"{name}-{token_hex(2)}.log")
        command = [*prefix, BLOCKPOST, "node", name, "--deployment", path or self.path, *options]
        with log.open("w") as file:
            self.latest[name] = process = self.enter_context(subprocess.Popen(command, stdout=file, stderr=file))
        process.said = log.read_text
        self.callback(lambda: print(process.said()))
        self.callback(process.kill)
        return process

    def health(self):
        return {node["name"]: node for node in status(self.deployment, client_keys(self.deployment, None))["nodes"]}

    def await_health(self):
        return eventually(lambda: all(node["healthy"] for node in self.health().values()))

    def folder(self, name="main"):
        return self.deployment.store / self.health()[name]["run"]

    def client(self, name=None):
        return self.enter_context(closing(client_of(self.deployment, client_keys(self.deployment, name))))


def answer_to(client, text):
    """The reason for a refusal, or None."""
    answers = []
    eventually(lambda: client.pump() or client.is_current)
    client.type_line(text, answers.append)
    eventually(lambda: client.pump() or answers)
    return answers[0]


def _run(*command, text=None):
    subprocess.run(command, input=text, text=True, check=True)


class Network:
    """A namespace for each name, all on a bridge in one more. Nothing in it can reach this machine's own network."""

    def __init__(self, names, stack):
        stem = f"bp{token_hex(3)}"
        self._spaces = {name: f"{stem}-{name}" for name in [*names, "switch"]}
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        for space in self._spaces.values():
            _run("ip", "netns", "add", space)
            stack.callback(_run, "ip", "netns", "delete", space)
        self._ip("switch", "link add bridge0 up type bridge")
        for number, name in enumerate(names):
            self._ip(
                "switch", f"link add port{number} up master bridge0 type veth peer eth0 netns {self._spaces[name]}"
            )
            self._ip(name, f"address add {self.addresses[name]}/24 dev eth0\nlink set eth0 up\nlink set lo up")

    def _ip(self, name, lines):
        _run("ip", "-netns", self._spaces[name], "-batch", "-", text=lines + "\n")

    def on(self, name):
        return ["ip", "netns", "exec", self._spaces[name]]

    def cut(self, names, others):
        addresses = ", ".join(self.addresses[other] for other in others)
        rules = (
            f"table ip cut {{ chain in {{ type filter hook input priority 0; ip saddr {{ {addresses} }} drop; }}; }}"
        )
        for name in names:
            _run(*self.on(name), "nft", "--file", "-", text=rules + "\n")

    def heal(self, names):
        for name in names:
            _run(*self.on(name), "nft", "delete table ip cut")

    def status(self, name, path):
        command = [*self.on(name), BLOCKPOST, "status", "--deployment", path, "--json"]
        return json.loads(subprocess.run(command, capture_output=True, check=False).stdout)


@contextmanager
def network(names):
    if os.geteuid() or not all(map(shutil.which, ("ip", "nft", "unshare"))):
        pytest.skip("network namespaces need root, iproute2 and nftables")
    if subprocess.run(["unshare", "--net", "nft", "add table ip trial"], check=False).returncode:
        pytest.skip("this machine allows no network namespace with nftables")
    with ExitStack() as stack:
        yield Network(names, stack)
