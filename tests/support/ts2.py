"""Writes small TS2 files."""

import json


class Ts2:
    """In a chain, `x>` and `<x` are signals facing right and left, `|x` a buffer stop."""

    def __init__(self, start="06:00:00"):
        self.items, self.routes, self.services, self.trains = {}, {}, {}, []
        self.types = {"T": {"length": 100, "maxSpeed": 30, "stdAccel": 0.5, "stdBraking": 0.5}}
        self.start = start

    def chain(self, text):
        """Points are `p1.toe`, `p1.normal` or `p1.reverse` at a chain's end; tracks are `name:length[:place:track]`."""
        ends = []
        for word in text.split():
            key, sides = word.strip("<>|").split(":")[0].split(".")[0], ["previousTiId", "nextTiId"]
            if "." in word:
                item = {"__type__": "PointsItem"}
                sides = [
                    {"toe": "previousTiId", "normal": "nextTiId", "reverse": "reverseTiId"}[word.split(".")[1]]
                ] * 2
            elif ":" in word:
                _, length, place, track = [*word.split(":"), None, None][:4]
                item = {"__type__": "LineItem", "realLength": float(length), "placeCode": place, "trackCode": track}
            elif key != word:
                item = {"__type__": "SignalItem", "signalType": "BUFFER" if "|" in word else "UK_3_ASPECTS"}
                sides = sides[::-1] if word[0] == "<" else sides
            else:
                item, sides = {"__type__": "EndItem"}, ["previousTiId"] * 2
            self.items.setdefault(key, item)
            ends.append((key, *sides))
        for (left, _, onward), (right, back, _) in zip(ends, ends[1:], strict=False):  # noqa: RUF007
            self.items[left][onward], self.items[right][back] = right, left
        return self

    def route(self, begin, end, **directions):
        self.routes[str(len(self.routes))] = {"beginSignal": begin, "endSignal": end, "directions": directions}

    def service(self, code, *lines, then=None, reverse=False):
        keys = ("placeCode", "trackCode", "mustStop", "scheduledArrivalTime", "scheduledDepartureTime")
        actions = [{"actionCode": "SET_SERVICE", "actionParam": then}] * bool(then) + [
            {"actionCode": "REVERSE"}
        ] * reverse
        self.services[code] = {"lines": [dict(zip(keys, line, strict=False)) for line in lines], "postActions": actions}

    def train(self, code, time, item, previous, position=0, kind="T"):
        self.services.setdefault(code, {})
        head = {"trackItem": item, "previousTI": previous, "positionOnTI": position}
        self.trains.append({"serviceCode": code, "trainTypeCode": kind, "appearTime": time, "trainHead": head})

    def write(self, folder):
        content = {
            "options": {
                "version": "0.7",
                "currentTime": self.start,
                "defaultMaxSpeed": 25,
                "defaultMinimumStopTime": 30,
            },
            "trackItems": self.items,
            "routes": self.routes,
            "services": self.services,
            "trains": self.trains,
            "trainTypes": self.types,
        }
        (path := folder / "simulation.json").write_text(json.dumps(content))
        return path


def loop_line(**options):
    ts2 = Ts2(**options).chain("W w1:2000 a> <b w2:2000 home> p1.toe")
    ts2.chain("p1.normal <x1 main:400:S:1 y1> p2.normal").chain("p1.reverse <x2 loop:400:S:2 y2> p2.reverse")
    ts2.chain("p2.toe <emoh e2:2000 c> <d e1:2000 E")
    for track in (1, 2):
        ts2.route("home", f"y{track}", p1=track - 1)
        ts2.route("emoh", f"x{track}", p2=track - 1)
        ts2.route(f"y{track}", "c")
        ts2.route(f"x{track}", "b")
    return ts2
