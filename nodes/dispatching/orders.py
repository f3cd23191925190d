"""How a dispatcher commands routes, whether it is main's or the local operators'."""

from collections.abc import Callable

from blockpost.protocol import bus

Answered = Callable[[bus.Outcome], None]
Order = Callable[[bus.Verb, int, str, Answered], None]  # verb, route, train
