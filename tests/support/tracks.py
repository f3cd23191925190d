"""Writes single tracks and signals, for layouts that the standard stations cannot express."""

from support.scenarios import table

HEAVY = table("stock", id="heavy", length_m=400, speed_kmh=72, mass_t=2000, tractive_kn=200, braking_kn=600)


def track(name, start, end, length_m, **keys):
    return table("track", id=name, start=start, end=end, length_m=length_m, **keys)


def signal(name, joint, protects):
    return table("signal", id=name, at=joint, protects=protects)


def hill_and_detour(permille, hill_m=1000, detour_permille=0):
    """Two ways from W to E. HEAVY starts on up to 9.7 per mille, and stops on up to 30.1."""
    text = 'boundaries = ["W", "E"]' + track("west", "W", "a", 2000) + track("east", "b", "E", 2000)
    text += track("hill", "n1", "n2", hill_m, gradient_permille=permille)
    text += track("detour", "r1", "r2", 6000, gradient_permille=detour_permille)
    text += table("points", id="p", toe="a", normal="n1", reverse="r1")
    text += table("points", id="q", toe="b", normal="n2", reverse="r2")
    return text + signal("home", "a", "p") + signal("back", "b", "q") + HEAVY
