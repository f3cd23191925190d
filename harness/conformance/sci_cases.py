"""Cases for an element's SCI."""

from blockpost.harness.conformance.cases import BreachError, Cases, require
from blockpost.harness.conformance.element_rig import ElementRig, is_farewell
from blockpost.harness.conformance.exchange import in_hex
from blockpost.protocol.rasta import pdu as wire
from blockpost.protocol.rasta.pdu import Kind, Pdu
from blockpost.protocol.sci import telegrams as sci
from blockpost.protocol.sci.telegrams import SERVICES, VERSION_DIFFERS, VERSION_MATCHES, Common, Fault, Telegram
from blockpost.runtime.links.model import Device

CASES = Cases[ElementRig]()


class _Talk:
    """With one element, over a new connection."""

    def __init__(self, rig: ElementRig, device: Device) -> None:
        self._rig, self._device, self.terms = rig, device, device.terms
        self.service = SERVICES[self.terms.protocol]
        self._unread: list[bytes] = []
        self.passed: list[Telegram] = []  # over, by the last `expect`
        rig.connect(device)

    def send(self, kind: int, *payload: int, receiver: str | None = None, protocol: int | None = None) -> None:
        terms = self.terms
        one = Telegram(protocol or terms.protocol, kind, terms.interlocking, receiver or terms.element, bytes(payload))
        self._rig.send(Kind.DATA, wire.data_body(sci.encode(one, terms.byte_order)))

    def expect(self, kind: int, expected: str, requirement: str | None = None, more_s: float = 0) -> Telegram:
        self.passed = []
        while (one := self._next(expected, requirement, more_s)).type != kind:
            self.passed.append(one)
            require(len(self.passed) < 20, expected, "20 other telegrams", requirement)
        return one

    def _next(self, expected: str, requirement: str | None, more_s: float) -> Telegram:
        if not self._unread:
            data = self._rig.inbox.expect(
                expected, Pdu, lambda pdu: pdu.kind in (Kind.DATA, Kind.RETR_DATA), is_farewell, more_s, requirement
            )
            self._unread = wire.messages_in(data.body)
        message, terms = self._unread.pop(0), self.terms
        try:
            one = sci.decode(message, terms.byte_order)
        except sci.SciError as error:
            raise BreachError("an SCI telegram", f"{in_hex(message)}: {error}", "S-1") from None
        header = (terms.protocol, terms.element, terms.interlocking)
        require(
            (one.protocol, one.sender, one.receiver) == header and one.type <= 0xFF,
            f"a telegram with {header}",
            one,
            "S-1",
        )
        return one

    def check_version(self, version: int, requirement: str | None = "S-2") -> bytes:
        self.send(Common.VERSION_CHECK, version)
        return self.expect(Common.VERSION_ANSWER, "an answer to the version check", requirement).payload

    def start_up(self, requirement: str | None = "S-3") -> str | None:
        """Returns the element's state."""
        self.check_version(self.terms.version)
        self.send(Common.INITIALISATION_REQUEST)
        self.expect(Common.STATUS_BEGINS, "status begins", requirement)
        self.expect(Common.INITIALISATION_COMPLETE, "initialisation complete", requirement)
        reports = [one for one in self.passed if one.type == self.service.report]
        state = self.terms.state_in(reports[-1].payload) if reports else None
        require(state, "its state, within the status", self.passed, requirement)
        return state

    def command(self, state: str, receiver: str | None = None, protocol: int | None = None) -> None:
        assert self.service.command is not None
        rest = self.service.command_rest
        self.send(self.service.command, self.terms.states[state], *rest, receiver=receiver, protocol=protocol)

    def comes_to(self, state: str, requirement: str | None = None) -> None:
        for _ in range(5):
            report = self.expect(self.service.report, f"a report of {state}", requirement, self._device.throw_ms / 1000)
            if self.terms.state_in(report.payload) == state:
                return
        raise BreachError(f"a report of {state}", "five of other states", requirement)


def _commanded(rig: ElementRig) -> Device:
    """Points if there are any, since they keep their state from one start-up to the next."""
    return rig.find("points" if any(device.kind == "points" for device in rig.hardware.devices) else "signal")


def _other(state: str | None) -> str:
    return {"left": "right", "stop": "clear"}.get(state or "", "left")


@CASES.add("S-1")
def its_telegrams_are_sound(rig: ElementRig) -> None:
    for device in rig.hardware.devices:
        _Talk(rig, device).start_up()  # each is checked as it comes


@CASES.add("S-2")
def the_version_is_checked(rig: ElementRig) -> None:
    version = rig.device.terms.version
    for offered, result in ((version, VERSION_MATCHES), (version ^ 0x80, VERSION_DIFFERS)):
        answer = _Talk(rig, rig.device).check_version(offered)
        is_right = answer[:2] == bytes([result, version]) and answer[2:3] == bytes([max(len(answer) - 3, 0)])
        require(is_right, f"result {result} and version {version}, for version {offered}", answer.hex(" "))


@CASES.add("S-3")
def each_element_starts_up_with_its_state(rig: ElementRig) -> None:
    for device in rig.hardware.devices:
        _Talk(rig, device).start_up(None)


@CASES.add("S-4")
def nothing_is_obeyed_before_the_start_up_or_after_a_close(rig: ElementRig) -> None:
    talk = _Talk(rig, device := _commanded(rig))
    before = talk.start_up()
    talk.send(Common.CLOSE, Fault.NORMAL)
    talk.command(_other(before))
    talk = _Talk(rig, device)
    talk.command(_other(before))
    rig.exchange.rest(0.05)
    after = _Talk(rig, device).start_up()
    require(after == before, f"it still {before}", after)


@CASES.add("S-5")
def a_command_for_another_is_not_obeyed(rig: ElementRig) -> None:
    before = (talk := _Talk(rig, device := _commanded(rig))).start_up()
    for receiver, protocol in (("someone else", None), (None, 0x60)):
        talk.command(_other(before), receiver, protocol)
        rig.exchange.rest(0.05)
        after = (talk := _Talk(rig, device)).start_up()
        require(after == before, f"it still {before}, after a command for {receiver or 'another protocol'}", after)


@CASES.add("S-6")
def points_move_both_ways(rig: ElementRig) -> None:
    state = (talk := _Talk(rig, rig.find("points"))).start_up()
    for _ in range(2):
        talk.command(state := _other(state))
        talk.comes_to(state)


@CASES.add("S-7")
def a_signal_shows_what_it_is_told(rig: ElementRig) -> None:
    (talk := _Talk(rig, rig.find("signal"))).start_up()
    for aspect in ("clear", "stop"):
        talk.command(aspect)
        talk.comes_to(aspect)


@CASES.add("S-8")
def a_signal_that_loses_its_interlocking_goes_to_stop(rig: ElementRig) -> None:
    (talk := _Talk(rig, device := rig.find("signal"))).start_up()
    talk.command("clear")
    talk.comes_to("clear", "S-7")
    require((aspect := _Talk(rig, device).start_up()) == "stop", "stop, on a new connection", aspect)


@CASES.add("R-17")
def unconfirmed_data_is_sent_again(rig: ElementRig) -> None:
    talk = _Talk(rig, rig.device)
    rig.prove()
    rig.confirms = False
    answer = talk.check_version(talk.terms.version)
    rig.beats = False
    rig.send(Kind.RETR_REQ)
    rig.expect(Kind.RETR_RESP, "a RetrResp")
    again = rig.inbox.expect("the data again", Pdu)
    require(again.kind is Kind.RETR_DATA and again.body.endswith(answer), "the version answer as RetrData", again)
