"""Carries the messages between the railway and an interlocking in another process."""
