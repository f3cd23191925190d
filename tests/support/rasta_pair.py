"""Two RaSTA connections, joined by a network that a test can tamper with."""

from blockpost.protocol.rasta import Connection, Settings, State, pdu


class Pair:
    """Two connected ends. `network` is given each datagram and its sender, and returns what arrives."""

    def __init__(self, first_sn=1000, now_ms=5000, **settings):
        self.settings, self.now_ms = Settings(**settings), now_ms
        self.client, self.server = Connection(self.settings, 1, 2), Connection(self.settings, 2, 1)
        self.network = lambda sender, datagram: [datagram, datagram]
        for end in (self.server, self.client):
            end.open(now_ms, first_sn)
        self.run(0)

    def run(self, span_ms):
        end_ms = self.now_ms + span_ms
        while True:
            for sender, receiver in ((self.client, self.server), (self.server, self.client)):
                while sender.outgoing:
                    for datagram in self.network(sender, sender.outgoing.pop(0)):
                        receiver.receive(self.now_ms, datagram)
            if self.client.outgoing:
                continue
            self.now_ms = max(self.now_ms, min(end.due_ms() or end_ms + 1 for end in (self.client, self.server)))
            if self.now_ms > end_ms:
                self.now_ms = end_ms
                return
            self.client.wake(self.now_ms)
            self.server.wake(self.now_ms)

    def taken(self, message):
        """The datagram of a message from the client, which the server has not been given."""
        self.client.send(self.now_ms, message)
        return self.client.outgoing.pop()

    def forged(self, datagram, settings=None, ahead=0, **changes):
        number, data = pdu.unwrap(datagram, self.settings.crc)
        changed = pdu.decode(data, self.settings)._replace(**changes)
        return pdu.wrap(number + ahead, pdu.encode(changed, settings or self.settings), self.settings.crc)

    def give(self, *datagrams):
        for datagram in datagrams:
            self.server.receive(self.now_ms, datagram)

    def assert_delivered(self, *messages, **rejected):
        self.run(1000)
        assert (self.server.delivered, self.server.state) == (list(messages), State.UP)
        assert self.server.rejected == {cause.replace("_", " "): count for cause, count in rejected.items()}
