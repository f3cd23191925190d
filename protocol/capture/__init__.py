"""Packet captures, and enough of IP to read them."""
