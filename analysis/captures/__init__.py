"""Reads and writes packet captures, and puts their messages into words."""
