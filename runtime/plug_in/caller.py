"""Puts main's questions to a plug-in on a thread of their own, and makes a verified answer or a refusal of each."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

from blockpost.analysis.displib.files import read_solution
from blockpost.analysis.displib.verifier import BrokenRuleError, verify
from blockpost.nodes.base.interventions import PlugInAnswer, PlugInFault
from blockpost.nodes.base.options import PlugIn
from blockpost.nodes.main.plug_in import PlugInQuestion
from blockpost.runtime.plug_in.process import PlugInError, PlugInProcess
from blockpost.topology.errors import InputError
from blockpost.topology.model.displib import encode

LOG_FILE = "plug-in.log"
USUAL_LIMIT_S = 10
# No route is set while a plug-in is waited for, so a fast paced run waits less: this much railway time, if it can.
USUAL_RAILWAY_LIMIT_S = 120
LEAST_USUAL_LIMIT_S = 3
LONGEST_REASON = 500


def check_plug_in(plug_in: PlugIn) -> None:
    """Raises InputError, unless its command can be found or its function imported."""
    with closing(PlugInProcess(plug_in, None)) as process:
        try:
            process.prepare()
        except PlugInError as error:
            raise InputError(_one_line(str(error))) from None


def limit_s(plug_in: PlugIn, speed: float | None) -> float:
    """Real seconds for one answer."""
    paced_s = max(LEAST_USUAL_LIMIT_S, round(USUAL_RAILWAY_LIMIT_S / speed, 1)) if speed else USUAL_LIMIT_S
    return plug_in.limit_s or min(USUAL_LIMIT_S, paced_s)


class PlugInCaller:
    def __init__(self, plug_in: PlugIn, logs: Path) -> None:
        self._plug_in, self._process = plug_in, PlugInProcess(plug_in, logs / LOG_FILE)
        self._thread = ThreadPoolExecutor(1)
        self._thread.submit(self._process.prepare)  # if this fails, so does the first call, which says why
        self._call: Future[PlugInAnswer] | None = None

    @property
    def is_busy(self) -> bool:
        return self._call is not None

    def answer(self, question: PlugInQuestion | None, speed: float | None, wait_s: float) -> PlugInAnswer | None:
        """Puts the question, unless an earlier one is being worked on. Returns an answer once there is one."""
        if self._call is None and question:
            self._call = self._thread.submit(self._ask, question, limit_s(self._plug_in, speed))
        if self._call is None or not wait([self._call], wait_s).done:
            return None
        call, self._call = self._call, None
        return call.result()

    def close(self) -> None:
        self._process.cancelled.set()
        self._thread.shutdown()
        self._process.close()

    def _ask(self, question: PlugInQuestion, limit_s: float) -> PlugInAnswer:
        process = self._process
        fault: PlugInFault
        try:
            process.call(encode(question.problem), limit_s)
            verify(question.problem, solution := read_solution(process.solution))
            return PlugInAnswer(question.id, [(event.train, event.operation) for event in solution.events])
        except PlugInError as error:
            fault, reason = error.fault, str(error)
        except (InputError, BrokenRuleError) as error:
            fault, reason = "wrong", str(error)
        except OSError as error:
            fault, reason = "crashed", f"its files cannot be used: {error.strerror}"
        reason = reason.replace(f"{process.solution.parent}/", "")  # which differs from run to run
        return PlugInAnswer(question.id, [], fault, _one_line(reason))


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text[:LONGEST_REASON])
