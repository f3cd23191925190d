// The key to the panel's symbols.

import { crossingShapes } from "./crossings.js";
import { byId, html, svg } from "./dom.js";

const track = (style, mark) => [
  svg("path", { class: `piece ${style}`, d: "M2 8h40" }),
  mark && svg("use", { class: "mark", href: `#${mark}`, x: 22, y: 8 }),
];
const aspect = (name) => svg("use", { class: "aspect", href: `#${name}`, x: 22, y: 8 });
const plate = (style) =>
  svg("g", { class: `train ${style}` }, svg("path", { class: "plate", d: "M4 2h30l6 6-6 6h-30z" }));

const crossing = (state) =>
  svg("g", { class: "crossing", "data-state": state }, track(""), crossingShapes(22, 0, 16, 3).slice(1));

// Symbols that this railway never shows are left out.
export function runKey(railway) {
  const symbols = {
    Clear: track(""),
    "Locked in a route": track("locked"),
    "Locked in an overlap": railway.sections.some((section) => section.overlaps.length) && track("overlap"),
    Occupied: track("occupied"),
    Closed: track("closed", "closed"),
    "Speed restricted": track("", "restricted"),
    Unknown: track("unknown"),
    "Points lying normal": svg("path", { class: "piece", d: "M2 13h40M22 8l8-8" }),
    Stop: aspect("stop"),
    "Held at stop": aspect("held"),
    Caution: aspect("caution"),
    "Preliminary caution": aspect("preliminary_caution"),
    Proceed: aspect("clear"),
    "Shunt or call-on": aspect("shunt"),
    "Aspect unknown": aspect("unknown"),
    "Points not detected": svg("path", { class: "piece", d: "M2 13h14M26 13h16M22 8l8-8" }),
    "Passenger train": plate(""),
    "Freight train": plate("freight"),
    "Trap points, trapping": railway.traps.length && svg("path", { class: "piece", d: "M2 3h12l8 8h8v-4v8M24 3h18" }),
    ...Object.fromEntries(
      ["open", "closing", "closed", "failed"].map((state) => [
        `Level crossing ${state}`,
        railway.crossings.length && crossing(state),
      ]),
    ),
  };
  byId("key").append(
    ...Object.entries(symbols)
      .filter(([, shapes]) => shapes)
      .map(([name, shapes]) => html("span", {}, svg("svg", {}, shapes), name)),
  );
  byId("show-key").onclick = ({ target }) =>
    target.setAttribute("aria-pressed", !byId("key").toggleAttribute("hidden"));
}
