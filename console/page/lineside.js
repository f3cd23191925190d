// What stands beside the track on the panel: signals, the ends of the track, and names.

import { overlap, svg } from "./dom.js";

const ENDS = { buffer: "M0-7v14", boundary: "M3-5l6 5-6 5", break: "M2 6l5-12M7 6l5-12" };

export function drawEnds(world, railway) {
  for (const { id, kind, spot, facing } of railway.ends) {
    const attributes = {
      class: "end",
      "data-kind": "end",
      "data-id": id,
      transform: `translate(${spot}) scale(${facing} 1)`,
    };
    const ring = svg("circle", { class: "ring", cx: 3, r: 10 });
    world.append(svg("g", attributes, svg("title", {}, id), ring, svg("path", { d: ENDS[kind] })));
  }
}

export function drawSignals(world, railway, centre) {
  const signals = new Map();
  const high = railway.sizes.signalOffset;
  for (const { id, kind, section, spot, facing } of railway.signals.filter((signal) => signal.spot)) {
    const aspect = svg("use", { class: "aspect" });
    const group = svg(
      "g",
      {
        class: `signal ${kind}`,
        "data-kind": "signal",
        "data-id": id,
        transform: `translate(${spot}) scale(${facing})`,
      },
      svg("title", {}, `Signal ${id}`),
      svg("path", { class: "post", d: `M-14-5V${-high}h6` }),
      svg("circle", { class: "ring", cx: -5, cy: -high, r: 11 }),
      svg("g", { transform: `translate(-4 ${-high})` }, aspect),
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

// Returns a function that gives the boxes that stations' names take up.
export function drawLabels(world, railway, viewport) {
  const stations = [];
  for (const label of railway.labels) {
    const element = svg("text", { class: `label ${label.kind}`, x: label.spot[0], y: label.spot[1] }, label.text);
    world.append(element);
    if (label.kind === "station") stations.push({ ...label, element, width: element.getComputedTextLength() + 10 });
  }
  // The names keep their size as the view is zoomed out, so they move off the track, and some have to give way.
  let boxes = [];
  viewport.addEventListener("scaled", () => {
    const { boost } = viewport;
    boxes = [];
    for (const { spot, side, element, width } of stations) {
      const box = { x: spot[0], y: spot[1] + side * 18 * (boost - 1), width: width * boost, height: 17 * boost };
      const isHidden = boxes.some((other) => overlap(box, other));
      element.setAttribute("y", box.y);
      element.toggleAttribute("hidden", isHidden);
      if (!isHidden) boxes.push(box);
    }
  });
  return () => boxes;
}
