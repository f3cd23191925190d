"""Where a console listens, and whom it lets in.

Another site's page must not reach it through the dispatcher's browser. So a request has to name this machine
as its Host, which defeats a rebound DNS name, and one that comes from a page has to come from the console's own.
"""

import errno
import os
import re
import socket
from contextlib import suppress
from hmac import compare_digest
from ipaddress import ip_address
from secrets import token_urlsafe

from blockpost.topology.errors import InputError

USUAL_PORT = 8224
TOKEN_VARIABLE = "BLOCKPOST_TOKEN"

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::[0-9]{1,5})?")


class AccessPolicy:
    def __init__(self, listening: socket.socket, host: str, token: str | None) -> None:
        self.socket, self.host, self.token = listening, host, token
        bound = listening.getsockname()  # asked once, since the last requests are served after it has closed
        self._ip, self.port = ip_address(bound[0]), int(bound[1])

    @property
    def address(self) -> str:
        host = socket.gethostname() if self._ip.is_unspecified else self.host
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/" + f"?token={self.token}" * bool(self.token)

    def objection(self, host: str, origin: str | None) -> str | None:
        """To a request's Host and Origin headers."""
        match = _HOST.fullmatch(host.lower())
        if not match or not self._is_own(match[1] or match[2]):
            return "The Host of this request is not this machine."
        if origin is not None and origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}"):
            return "This request comes from another site's page."
        return None

    def _is_own(self, name: str) -> bool:
        is_local = self._ip.is_loopback
        with suppress(ValueError):
            return ip_address(name).is_loopback or not is_local
        return name in ("localhost", self.host.lower()) or (not is_local and name == socket.gethostname().lower())

    def admits(self, token: str | None) -> bool:
        return self.token is None or compare_digest((token or "").encode(errors="replace"), self.token.encode())


def listen(host: str, port: int | None) -> AccessPolicy:
    """With no port it takes the usual one, or any if that is in use. Raises InputError."""
    token = os.environ.get(TOKEN_VARIABLE) or None
    if token is not None and not re.fullmatch(r"[\w-]{16,200}", token, re.ASCII):
        raise InputError(f"{TOKEN_VARIABLE}: must be 16 to 200 letters, digits, hyphens and underscores")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listening = socket.create_server((host, USUAL_PORT if port is None else port), family=family)
    except (OSError, TypeError, ValueError) as error:
        number = getattr(error, "errno", None)
        if port is None and number == errno.EADDRINUSE:
            return listen(host, 0)
        cause = os.strerror(number) if number and number > 0 else "there is no such address"
        raise InputError(f"cannot listen on {host!r}, port {port or USUAL_PORT}: {cause}") from None
    is_local = ip_address(listening.getsockname()[0]).is_loopback
    return AccessPolicy(listening, host, token or (None if is_local else token_urlsafe(24)))
