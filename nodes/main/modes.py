"""Who sets routes, and how that changes while trains run. Routes that are set stay set.

Control passes to or from the local operators by a command to every area. Nobody sets routes meanwhile, so
whoever takes over has seen all that the other did.
"""

from blockpost.nodes.base import journal
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Mode
from blockpost.nodes.dispatching.dispatcher import Dispatcher
from blockpost.nodes.dispatching.replanning import PlanSelector
from blockpost.nodes.main.advice import Adviser, Answer
from blockpost.nodes.main.command_register import CommandRegister
from blockpost.nodes.main.plug_in import PlugInConsultation
from blockpost.protocol import bus
from blockpost.topology.errors import some


class Modes:
    def __init__(
        self,
        mode: Mode,
        areas: list[str],
        timers: TimerQueue,
        outbox: Outbox,
        register: CommandRegister,
        dispatcher: Dispatcher,
        adviser: Adviser,
        unknown_areas: set[str],
        plug_in: PlugInConsultation | None,
    ) -> None:
        self._areas, self._timers, self._outbox = areas, timers, outbox
        self._register, self._dispatcher, self._adviser = register, dispatcher, adviser
        self._unknown_areas, self._plug_in = unknown_areas, plug_in
        self._is_passing_control = False
        self._enter(mode)

    def switch(self, wanted: Mode, answer: Answer) -> None:
        if self._is_passing_control:
            answer("control is still being passed")
        elif wanted is self.mode:
            answer(None)
        elif Mode.MONITOR not in (wanted, self.mode):
            self._enter(wanted)
            answer(None)
        elif self._unknown_areas:
            answer(f"control cannot be passed while area {some(sorted(self._unknown_areas))} is unknown")
        else:
            self._pass_control(wanted, answer)

    def resume(self) -> None:
        self._enter(self.mode)

    def _pass_control(self, wanted: Mode, answer: Answer) -> None:
        areas, outcomes = self._areas, list[bus.Outcome]()

        def answered(outcome: bus.Outcome) -> None:
            outcomes.append(outcome)
            if len(outcomes) < len(areas):
                return
            self._is_passing_control = False
            refusals = [outcome.reason for outcome in outcomes if not outcome.accepted]
            if not refusals:
                self._enter(wanted)
            elif self.mode is Mode.MONITOR and len(refusals) < len(areas):
                self._enter(Mode.MANUAL)  # the operators stop as soon as they have lost one area
            else:
                self._enter(self.mode)
            answer(f"control has not been passed: {refusals[0]}" if refusals else None)

        self._is_passing_control = True
        self._adviser.set_wanted(False)
        self._dispatcher.direct(None)
        for area in areas:
            self._register.control(area, wanted is Mode.MONITOR, answered)

    def _enter(self, mode: Mode) -> None:
        self.mode = mode
        self._outbox.records.append(journal.ModeChange(self._timers.now_ms, mode.value))
        self._adviser.set_wanted(mode is Mode.ADVISE)
        selector = {Mode.AUTO: PlanSelector(), Mode.ADVISE: self._adviser}.get(mode)
        self._dispatcher.direct(self._plug_in.before(selector) if selector and self._plug_in else selector)
