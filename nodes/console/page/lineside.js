// What stands beside the track on the panel: signals, the ends of the track, and names.

import { svg } from "./dom.js";

const ENDS = { buffer: "M0-7v14", boundary: "M3-5l6 5-6 5", break: "M2 6l5-12M7 6l5-12" };

export function drawEnds(world, railway) {
  for (const { id, kind, spot, facing } of railway.ends) {
    const attributes = { class: "end", "data-kind": "end", "data-id": id, transform: `translate(${spot}) scale(${facing} 1)` };
    const ring = svg("circle", { class: "ring", cx: 3, r: 10 });
    world.append(svg("g", attributes, svg("title", {}, id), ring, svg("path", { d: ENDS[kind] })));
  }
}

export function drawSignals(world, railway, centre) {
  const signals = new Map();
  const high = railway.sizes.signalOffset;
  for (const { id, kind, section, spot, facing } of railway.signals.filter((signal) => signal.spot)) {
    const size = kind === "automatic" || kind === "distant" ? 0.78 : 1;
    const aspect = svg("use", { class: "aspect", transform: `translate(-4 ${-high}) scale(${size})` });
    const group = svg(
      "g",
      { class: `signal ${kind}`, "data-kind": "signal", "data-id": id, transform: `translate(${spot}) scale(${facing})` },
      svg("title", {}, `Signal ${id}`),
      svg("path", { class: "post", d: `M-14-5V${-high}h6` }),
      svg("circle", { class: "ring", cx: -5, cy: -high, r: 11 }),
      aspect,
    );
    world.append(group);
    signals.set(id, { group, aspect, area: railway.sections[section].area });
  }
  centre.watch(["line", "area", "signal"], (changed) => {
    for (const id of changed.has("line") || changed.has("area") ? signals.keys() : changed.get("signal")) {
      const signal = signals.get(id);
      if (!signal) continue;
      const state = (centre.isKnown(signal.area) && centre.table("signal").get(id)) || "unknown";
      signal.aspect.setAttribute("href", `#${state}`);
      signal.group.dataset.state = state;
    }
  });
}

export function drawLabels(world, railway, viewport) {
  const stations = [];
  for (const { kind, text, spot } of railway.labels) {
    const element = svg("text", { class: `label ${kind}`, x: spot[0], y: spot[1] }, text);
    world.append(element);
    if (kind === "station") stations.push({ element, spot, half: text.length * 4.6 + 4 });
  }
  // Stations' names keep their size as the view is zoomed out, so some have to give way.
  let boost = 1;
  viewport.addEventListener("moved", () => {
    if (boost === viewport.boost) return;
    boost = viewport.boost;
    const shown = [];
    for (const one of stations) {
      const isInWay = (other) =>
        Math.abs(one.spot[0] - other.spot[0]) < (one.half + other.half - 8) * boost &&
        Math.abs(one.spot[1] - other.spot[1]) < 17 * boost;
      const isHidden = shown.some(isInWay);
      one.element.toggleAttribute("hidden", isHidden);
      if (!isHidden) shown.push(one);
    }
  });
}
