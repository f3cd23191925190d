"""A deployment, as its clients reach it: its centre, and each node's health."""

import time
from contextlib import suppress
from typing import Any

import msgspec
import zmq

from blockpost.nodes.base.wiring import MAIN
from blockpost.runtime.control.client import Client
from blockpost.runtime.deployment.keys import Keys
from blockpost.runtime.deployment.model import Deployment
from blockpost.runtime.deployment.peers import Health, HealthRequest, Phase, objection_to
from blockpost.runtime.network.endpoints import Endpoints

FORMAT = 1
ANSWER_WITHIN_S = 3.0
_LARGEST_ANSWER_BYTES = 2**16


def client_of(deployment: Deployment, keys: Keys) -> Client:
    node_address, config = deployment.addresses[MAIN], deployment.config

    def secure(socket: "zmq.Socket[bytes]") -> None:
        socket.ipv6 = ":" in node_address.address
        keys.call(socket, MAIN)

    endpoints = Endpoints(1, node_address.endpoint, None, {})
    return Client(lambda: endpoints, config.scenario, secure=secure, speed=config.speed or 1)


def status(deployment: Deployment, keys: Keys) -> dict[str, Any]:
    answers: dict[str, Health] = {}
    with zmq.Context() as context:
        waiting = {}
        for name, node_address in deployment.addresses.items():
            socket = context.socket(zmq.DEALER)
            socket.linger, socket.ipv6, socket.maxmsgsize = 0, ":" in node_address.address, _LARGEST_ANSWER_BYTES
            keys.call(socket, name)
            socket.connect(node_address.endpoint)
            socket.send_multipart([b"", msgspec.msgpack.encode(HealthRequest())])
            waiting[socket] = name
        sockets, deadline_s = [*waiting], time.monotonic() + ANSWER_WITHIN_S
        while waiting and (left_s := deadline_s - time.monotonic()) > 0:
            for socket in zmq.select([*waiting], [], [], left_s)[0]:
                name = waiting.pop(socket)
                with suppress(msgspec.DecodeError):
                    answers[name] = msgspec.msgpack.decode(socket.recv_multipart()[-1], type=Health)
        for socket in sockets:
            socket.close()
    nodes = [_entry(deployment, name, answers.get(name)) for name in deployment.addresses]
    return {"format": FORMAT, "healthy": all(node["healthy"] for node in nodes), "nodes": nodes}


def _entry(deployment: Deployment, name: str, health: Health | None) -> dict[str, Any]:
    node_address = deployment.addresses[name]
    entry = {"name": name, "host": node_address.host, "endpoint": node_address.endpoint}
    if health is None:
        return entry | {"healthy": False, "state": "no answer", "problems": []}
    problems = [f"{peer} is {standing}" for peer, standing in health.peers.items() if standing != "up"]
    problems += [f"this is {health.name}"] * (health.name != name)
    problems += [objection] if (objection := objection_to(health.terms, deployment.terms)) else []
    if health.phase is Phase.RUNNING and health.report.get("link") == "unknown":
        problems.append("its area is unknown")
    is_healthy = health.phase is Phase.RUNNING and not problems
    details = {"run": health.run, "peers": health.peers, **health.report}
    return entry | {"healthy": is_healthy, "state": health.phase.value, "problems": problems} | details
