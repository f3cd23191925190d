"""The bus between the computers of the centre: its messages, and the numbered streams that carry them."""

from blockpost.protocol.bus.messages import *  # noqa: F403
