"""The options that name a policy or a dispatcher plug-in."""

from typing import Annotated

import typer

from blockpost.nodes.base.options import PlugIn, Policy
from blockpost.runtime.plug_in.caller import check_plug_in
from blockpost.runtime.plug_in.naming import read_policy
from blockpost.topology.errors import InputError

PolicyOption = Annotated[
    str | None,
    typer.Option(
        "--policy",
        metavar="POLICY",
        help="How conflicts are settled: optimise, fcfs, timetable, or your own module:function or exec:COMMAND. "
        "[default: optimise]",
    ),
]
PolicyLimitOption = Annotated[
    float | None,
    typer.Option(
        "--policy-limit",
        metavar="S",
        help="Real seconds that your own policy has for each plan. [default: 10, or down to 3 in a fast paced run]",
    ),
]


def policy_of(text: str | None, limit_s: float | None) -> tuple[Policy, PlugIn | None]:
    """Raises InputError."""
    try:
        return read_policy(Policy.OPTIMISE if text is None else text, limit_s)
    except InputError as error:
        raise InputError(f"--policy: {error}") from None


def check_policy(plug_in: PlugIn | None) -> None:
    """Raises InputError, if it cannot be found."""
    try:
        if plug_in:
            check_plug_in(plug_in)
    except InputError as error:
        raise InputError(f"--policy: {error}") from None
