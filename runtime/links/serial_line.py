"""A field link over a serial line, or a pseudo-terminal in place of one."""

import os
import termios
import time
import tty

import serial

from blockpost.runtime.links.carrier import AGAIN_AFTER_S, Greeter, Stream


class SerialLine(Stream):
    """Eight data bits, no parity, one stop bit. A device that is unplugged is opened again when it is back."""

    def __init__(self, device: str, baud: int) -> None:
        super().__init__()
        self._port, self._greeter = serial.Serial(None, baud, timeout=0), Greeter()
        self._port.port = device

    def pump(self) -> list[bytes]:
        if self._fd is None and time.monotonic() >= self._again_s:
            try:
                self._port.open()
                self._take(self._port.fileno())
                self._greeter = Greeter()
            except (OSError, ValueError, termios.error) as error:
                self.trouble = f"{self._port.port}: {error}"
                self._drop()
        telegrams = super().pump()
        self.needs_greeting |= self._greeter.is_due(any(telegrams)) and self.is_connected
        return telegrams

    def _drop(self) -> None:
        super()._drop()
        self._port.close()

    def close(self) -> None:
        self._port.close()


class PseudoTerminal(Stream):
    """This end is the master. It holds the other side open too, so that others may come and go."""

    def __init__(self) -> None:
        super().__init__()
        self._fds, self._greeter = os.openpty(), Greeter()
        tty.setraw(self._fds[1])
        os.set_blocking(self._fds[0], False)
        self.address = os.ttyname(self._fds[1])
        self._stuck_since_s: float | None = None
        self._take(self._fds[0])

    def send(self, telegram: bytes) -> None:
        if self._stuck_since_s is not None and time.monotonic() - self._stuck_since_s > AGAIN_AFTER_S:
            self._unsent.clear()  # nobody is reading, and a real line would not keep it for them
        super().send(telegram)
        self._stuck_since_s = (self._stuck_since_s or time.monotonic()) if self._unsent else None

    def pump(self) -> list[bytes]:
        telegrams = super().pump()
        self._stuck_since_s = self._stuck_since_s if self._unsent else None
        self.needs_greeting |= self._greeter.is_due(any(telegrams))
        return telegrams

    def close(self) -> None:
        for fd in self._fds:
            os.close(fd)
