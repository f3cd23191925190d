"""What the page shows of the test bench: nodes, links, telephone calls, telegrams, faults and accidents."""

from collections import Counter
from collections.abc import Mapping

import msgspec

from blockpost.analysis.captures.decoding import describe
from blockpost.console.view import View
from blockpost.nodes.base.elements import AreaTable
from blockpost.nodes.base.wiring import FIELD, comms_name
from blockpost.runtime.control.controls import RunStatus

SILENT_AFTER_S = 2.0
_MOST_BYTES_SHOWN = 64


def bench_view(status: RunStatus, tables: Mapping[str, AreaTable]) -> View:
    reports = status.reports
    view: View = {"nodes": {}, "links": {}, "telegrams": {}}
    view["faults"] = {str(fault.id): msgspec.to_builtins(fault) for fault in status.faults}
    accidents = reports.get(FIELD, {}).get("accidents", ())  # which only the field knows of
    view["accidents"] = {str(number): {"at_ms": at_ms, "text": text} for number, (at_ms, text) in enumerate(accidents)}
    for name, report in reports.items():
        silent_s = status.silent_s[name]
        health = f"silent for {silent_s:.0f} s" if silent_s > SILENT_AFTER_S else "running"
        view["nodes"][name] = {key: report[key] for key in ("pid", "now_ms", "in", "out")} | {"health": health}
    for area, table in tables.items():
        if comms_name(area) not in reports:
            continue
        report = reports[comms_name(area)]
        sent_up, rejected_below = reports[FIELD]["links"][comms_name(area)] if FIELD in reports else (None, {})
        rejected = Counter(report["telegrams_rejected"]) + Counter(rejected_below)
        view["links"][area] = {
            "state": report["link"],
            "to_centre": sent_up,
            "to_field": report["telegrams_sent"],
            "rejected": dict(rejected.most_common()),
            "calls": report.get("calls", 0),  # a node of release 0.1.0 does not count them
        }
        for serial, at_ms, is_from_field, data in report["tapped"]:
            sequence, kind, text = describe(table, data)
            view["telegrams"][f"{area}/{serial}"] = {
                "area": area,
                "serial": serial,
                "at_ms": at_ms,
                "is_from_field": is_from_field,
                "sequence": sequence,
                "kind": kind,
                "text": text,
                "bytes": data[:_MOST_BYTES_SHOWN].hex(" ") + " …" * (len(data) > _MOST_BYTES_SHOWN),
            }
    for name, device in reports.get(FIELD, {}).get("devices", {}).items():
        view["links"][f"{name} (RaSTA)"] = {"state": device["state"], "rejected": device["rejected"]}
    if link := reports.get(FIELD, {}).get("interlocking"):
        view["links"]["interlocking"] = {"state": link["state"], "rejected": link["rejected"]}
    return view
