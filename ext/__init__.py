"""Cython cores on plain arrays: train motion, tracking and scheduling."""
