"""The records of main's journal: what the centre knew and did. Main's clients are sent the same records."""

from typing import Annotated, Literal

from blockpost.nodes.base.records import Record, Schema, says

AREA = "area"  # in a State, in place of a kind of element
AlarmState = Literal["raised", "acknowledged", "cleared"]
ConflictState = Literal["foreseen", "moved", "over"]
ProposalState = Literal["proposed", "accepted", "rejected", "replaced", "stale"]
PlugInVerdict = Literal["used", "wrong", "late", "crashed", "skipped"]
TimingEvent = Literal["arrival", "pass", "departure"]
_Place = Annotated[str | None, says("A station or a boundary; empty if the timetable names no boundary")]
_Due = Annotated[int | None, says("The timetabled time, if there is one")]


class Offer(Record, frozen=True):
    """The field has named the train that is next at an entry."""

    table = "offers"
    train: str
    signal: Annotated[str, says("The entry signal")]


class DescriberStep(Record, frozen=True):
    """The train describer has seen a train's head enter a section. The time is the field's."""

    table = "steps"
    train: str
    section: str


class State(Record, frozen=True):
    """An element has changed its state, or the state of a whole area has become known or unknown."""

    table = "states"
    kind: Annotated[str, says("`section`, `points`, `signal`, `route` or `area`")]
    element: str
    state: Annotated[str, says("As on the bus; for an area, `known` or `unknown`")]


class Command(Record, frozen=True):
    """Main or the dispatcher has given a command."""

    table = "commands"
    id: int
    issuer: Annotated[str, says("`main` or `dispatcher`")]
    verb: Annotated[str, says("`typed` for a keypad line that could not be understood")]
    target: Annotated[str, says("What the command is about")]
    value: Annotated[str | None, says("The section or the new number, for a correction of the train describer")]
    train: Annotated[str | None, says("The train for which main gave it")]


class Outcome(Record, frozen=True):
    """A command has been accepted or refused."""

    table = "outcomes"
    id: Annotated[int, says("The command's")]
    accepted: bool
    reason: Annotated[str, says("For a refusal")]


class Alarm(Record, frozen=True):
    """An alarm has been raised, acknowledged or cleared."""

    table = "alarms"
    id: int
    state: AlarmState
    source: Annotated[str, says("The node that raised it")]
    kind: str
    subject: Annotated[str, says("The element, train, area or node that it is about")]
    text: str


class Question(Record, frozen=True):
    """The train describer has asked the dispatcher a question, or has had its answer."""

    table = "questions"
    area: str
    id: Annotated[int, says("Numbered within the area")]
    state: Literal["asked", "answered"]
    train: Annotated[str | None, says("Empty if it asks which train is in some sections")]
    candidates: Annotated[str, says("Sections, one to a line")]
    text: str


class BerthChange(Record, frozen=True):
    """A train number has appeared in a berth, stepped to one, or been taken out of one."""

    table = "display"
    operation: Annotated[str, says("`interpose`, `step` or `cancel`")]
    train: str
    berth: str


class ModeChange(Record, frozen=True):
    """The centre has started in a mode, or changed to it."""

    table = "modes"
    mode: Literal["auto", "advise", "manual", "monitor"]


class Plan(Record, frozen=True):
    """Main has adopted a new plan."""

    table = "plans"
    reason: str
    trains: Annotated[int, says("How many trains were in play")]
    unplanned: Annotated[int, says("How many of them have been announced, but have no plan")]


class Timing(Record, frozen=True):
    """A train's time at a call, worked out from the describer steps on either side. It may lie a little ahead."""

    table = "timings"
    train: str
    place: _Place
    track: str | None
    event: TimingEvent
    due_ms: _Due


class Deviation(Record, frozen=True):
    """A train's lateness has changed by a minute or more."""

    table = "deviations"
    train: str
    place: _Place
    late_s: Annotated[int, says("Negative if it is early")]


class Forecast(Record, frozen=True):
    """Main expects a train at one of its next calls at a new time, or on another track."""

    table = "forecasts"
    train: str
    place: _Place
    track: str | None
    expected_ms: int
    due_ms: _Due


class Conflict(Record, frozen=True):
    """Two trains would want the same section at the same time if nobody stepped in."""

    table = "conflicts"
    state: ConflictState
    first: Annotated[str, says("A train")]
    second: Annotated[str, says("The other train")]
    section: str
    expected_ms: int


class Proposal(Record, frozen=True):
    """In advise mode, main has proposed a better plan, or that proposal has been closed."""

    table = "proposals"
    id: int
    state: ProposalState
    minutes_saved: float
    weighted_minutes_saved: Annotated[float, says("Weighted by the trains' priorities")]
    answer_by_ms: Annotated[int, says("When the plan in force first goes against it")]
    changes: Annotated[str, says("In words, one to a line")]


class CrossingChange(Record, frozen=True):
    """A level crossing has changed its state, or has been reported for the first time. The time is the field's."""

    table = "crossings"
    since = "0.2.0"
    crossing: str
    state: Annotated[str, says("`open`, `closing`, `closed` or `failed`")]


class PlugInPlan(Record, frozen=True):
    """A dispatcher plug-in's plan has been used or refused, or it has not been asked for one after being late."""

    table = "plug_in"
    since = "0.2.0"
    verdict: PlugInVerdict
    reason: Annotated[str, says("Why it was not used")]
    used: Annotated[int, says("How many have been used so far; a cold start of main begins the count again")]
    refused: Annotated[int, says("Likewise, how many have been wrong, late or crashed")]


JournalRecord = (
    Offer
    | DescriberStep
    | State
    | Command
    | Outcome
    | Alarm
    | Question
    | BerthChange
    | ModeChange
    | Plan
    | Timing
    | Deviation
    | Forecast
    | Conflict
    | Proposal
    | CrossingChange
    | PlugInPlan
)
SCHEMA = Schema[JournalRecord](JournalRecord)
