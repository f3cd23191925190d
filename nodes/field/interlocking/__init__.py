"""The interlocking. It knows only requests, detection and time, and refuses whatever is unsafe, whoever asks.

Its state is in integer arrays, by section, points, signal and route. `NONE` stands for no index.
"""

NONE = -1
