"""What the principles test holds an interlocking to. An id never changes its meaning."""

from enum import Enum


class Rule(Enum):
    SETS = "P-1", "A route that is asked for while all that it needs is free is set, and its signal clears."
    PROVING = "P-2", "A signal clears only once its points are detected in the right lie and its sections are clear."
    CROSSINGS = "P-3", "A signal is clear only while its controlled level crossings are closed and kept closed."
    ASPECTS = "P-4", "A signal shows the aspect that suits its route and the signal ahead."
    CONFLICTS = "P-5", "A route is refused, or waits, while a conflicting route is set."
    COMPATIBLE = "P-6", "Routes that do not conflict can be set together."
    ROUTE_POINTS = "P-7", "The points of a route stay locked while it is set."
    OVERLAP_POINTS = "P-8", "The points of an overlap stay locked while its route is set."
    FLANK_POINTS = "P-9", "The points that protect a route's flank stay locked while it is set."
    TRACK_LOCKING = "P-10", "Points do not move while their section is occupied."
    ROUTE_SECTIONS = "P-11", "An occupation of any section of a route or block puts its signal back."
    OVERLAP_SECTIONS = "P-12", "An occupation of any section of the overlap puts the signal back."
    FLANK_SECTIONS = "P-13", "An occupation of any flank section puts the signal back."
    DETECTION = "P-14", "A loss of detection in any points of the route, overlap or flank puts the signal back."
    CANCELLING = "P-15", "Cancelling a route puts its signal back, and frees the route if no train is near."
    HOLDING = "P-16", "A signal that the centre holds goes to stop."
    APPROACH_LOCKING = (
        "P-17",
        "A route cancelled before an approaching train stays locked for its time, and is then freed.",
    )
    REPLACEMENT = "P-18", "A train puts the signal back, and it stays at stop while the train is in the route."
    ROUTE_LOCKING = "P-19", "What lies under and ahead of a train stays locked, even if the route is cancelled."
    RELEASE = "P-20", "A route is released behind its train."
    SEQUENCE = "P-21", "A section that clears out of turn releases nothing ahead of the train."
    OVERLAP_TIMER = (
        "P-22",
        "An overlap is held for its time after the train enters the last section, and then released.",
    )
    CALL_ON = "P-23", "Only a call-on leads into an occupied platform, and it shows the shunt aspect."
    BLOCK = "P-24", "A block signal clears by itself while its block and overlap are free, and its line runs its way."
    DIRECTION = "P-25", "Nothing is signalled against a route or a train on a line that is worked both ways."
    UNASKED = "P-26", "A controlled signal clears only for a route that has been asked for."
    RESET = (
        "P-27",
        "The interlocking keeps its link, and comes to rest once its routes are cancelled and its track is clear.",
    )

    def __init__(self, id: str, sentence: str) -> None:
        self.id, self.sentence = id, sentence


class BreachError(Exception):
    """The interlocking has broken a rule."""

    def __init__(self, rule: Rule, expected: str, received: str) -> None:
        super().__init__(f"expected {expected}, but {received}")
        self.rule, self.expected, self.received = rule, expected, received


class NotOfferedError(Exception):
    """The case needs something that an interlocking may do without."""
