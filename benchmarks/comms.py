"""One comms node in a process of its own, against a bare relay of pyzmq and msgpack over the same two hops.

This process plays the field and main. Its telegrams were recorded on a line of one area. Latency runs from sending a
telegram to having unpacked the update that moves a number on the display. For the rate, all are sent at once.
"""

import sys
import tempfile
import time
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from queue import SimpleQueue
from statistics import median, quantiles
from threading import Event

import msgpack
import zmq
from long_line import write_line

from blockpost.analysis.run_folder.creation import prepare_folder
from blockpost.nodes.base.wiring import FIELD, MAIN, node_wirings
from blockpost.protocol.field import telegram
from blockpost.runtime.config import RunConfig
from blockpost.runtime.garbage_collection import tune_garbage_collector
from blockpost.runtime.host import NodeHost
from blockpost.runtime.links.external_links import ExternalLinks
from blockpost.runtime.links.model import Hardware
from blockpost.runtime.network.sockets import Sockets
from blockpost.runtime.paced.clock import FASTEST_SPEED, Clock, Pace
from blockpost.runtime.paced.loop import run_paced
from blockpost.runtime.recovery.recording import Recording, recording_path
from blockpost.runtime.run import run
from blockpost.topology.formats.loading import load
from blockpost.topology.model.railway_time import HOUR_MS

UNTIL_MS = 10 * HOUR_MS  # at the fastest speed, a node accepts stamps within five hours of its own time
ROUNDS, TIMED, APART_S = 3, 4000, 0.001


def node(scenario, folder, endpoints):
    """Its clock stands in the middle of the day, so that the telegrams can come at any rate."""
    loaded = load(scenario)
    wiring, config = node_wirings(loaded.scenario.layout)[1], RunConfig(loaded.scenario, speed=FASTEST_SPEED)
    host = NodeHost(wiring, config, prepare_folder(Path(tempfile.mkdtemp(dir=folder)), loaded.draft), lambda *_: None)
    sockets = Sockets(wiring, wiring.peers, Event())
    sockets.connect(endpoints)
    tune_garbage_collector()
    clock = Clock((Pace(0, UNTIL_MS // 2, FASTEST_SPEED, is_paused=True),))
    run_paced(host, sockets, ExternalLinks(host, Hardware()), clock, SimpleQueue())


def relay(scenario, folder, endpoints):
    context = zmq.Context()
    field, main = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
    field.hwm = main.hwm = 0
    field.connect(endpoints[FIELD])
    main.connect(endpoints[MAIN])
    main.send(msgpack.packb({"body": {"type": "heartbeat"}}))
    while True:
        main.send(msgpack.packb(msgpack.unpackb(field.recv())))


@contextmanager
def between(middle, scenario, folder):
    with zmq.Context() as context, context.socket(zmq.DEALER) as field, context.socket(zmq.DEALER) as main:
        for socket in (field, main):
            socket.linger, socket.hwm, socket.rcvtimeo = 0, 0, 60_000
            socket.bind("tcp://127.0.0.1:*")
        endpoints = {FIELD: field.last_endpoint.decode(), MAIN: main.last_endpoint.decode()}
        process = get_context("spawn").Process(target=middle, args=(scenario, folder, endpoints))
        process.start()
        try:
            main.recv()
            while main.poll(500):
                main.recv()
            yield field, main
        finally:
            process.kill()
            process.join()


def next_update(main):
    while (frame := msgpack.unpackb(main.recv()))["body"]["type"] != "update":
        pass
    return frame


def latencies(field, main, messages):
    """Returns the microseconds of those that reach the display, and every update."""
    times_us, updates = [], []
    for data in messages:
        time.sleep(APART_S)
        started_s = time.perf_counter()
        field.send(data)
        updates.append(frame := next_update(main))
        if "display" in frame["body"]:
            times_us.append((time.perf_counter() - started_s) * 1e6)
    return times_us, updates


def rate(field, main, messages):
    started_s = time.perf_counter()
    for data in messages:
        field.send(data)
    updates = [next_update(main) for _ in messages]  # one for each: none is lost
    return len(messages) / (time.perf_counter() - started_s), updates


def telegrams(scenario, folder):
    """The first status, every change and each number once, numbered afresh."""
    loaded = load(scenario)
    folder = prepare_folder(Path(folder, "recorded"), loaded.draft)
    run(RunConfig(loaded.scenario, until_ms=UNTIL_MS), folder, True, lambda *_: None, Event())
    given = Recording(recording_path(folder, node_wirings(loaded.scenario.layout)[1].name)).read()
    first, *rest = [telegram.decode(entry.data) for entry in given if entry.source == FIELD]
    offers = {one.body: one for one in reversed(rest) if isinstance(one.body, telegram.TrainNumber)}
    kept = [first, *(one for one in rest if isinstance(one.body, telegram.Changes) or offers.get(one.body) is one)]
    return [telegram.encode(one._replace(sequence=number)) for number, one in enumerate(kept)]


def main():
    with tempfile.TemporaryDirectory() as folder:
        sent = telegrams(scenario := write_line(folder, areas=1), folder)
        for _ in range(int(sys.argv[1]) if sys.argv[1:] else ROUNDS):
            for measure, messages in ((latencies, sent[:TIMED]), (rate, sent)):
                with between(node, scenario, folder) as ends:
                    own, updates = measure(*ends, messages)
                with between(relay, scenario, folder) as ends:
                    bare, _ = measure(*ends, [msgpack.packb(update) for update in updates])
                if measure is rate:
                    print(f"Rate: {own:,.0f} a second, against {bare:,.0f}; ratio {own / bare:.2f}", flush=True)
                else:
                    medians, tails = (median(own), median(bare)), [quantiles(us, n=100)[-1] for us in (own, bare)]
                    said = "Latency: median {:.0f} µs against {:.0f}, p99 {:.0f} against {:.0f}".format(
                        *medians, *tails
                    )
                    print(f"{said}; ratio {medians[0] / medians[1]:.2f}", flush=True)


if __name__ == "__main__":
    main()
