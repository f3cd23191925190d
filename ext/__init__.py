"""Cython cores on plain arrays: the nodes' timers and messages, train motion, tracking and scheduling."""
