// Level crossings on the panel: the road, and the barriers on either side of the railway.

import { svg } from "./dom.js";

const HALF = 7; // of the road's width
const BARRIER = 9; // from each end of the road

// `top` and `bottom` are the ends of the road. A barrier's shape and colour follow from the state.
export function crossingShapes(x, top, bottom, inset = BARRIER) {
  const barriers = [top + inset, bottom - inset];
  const each = (shape) => barriers.map((y) => `M${x - HALF - 2} ${y}${shape}`).join("");
  return [
    svg("rect", { class: "ring", x: x - HALF - 4, y: top - 2, width: 2 * HALF + 8, height: bottom - top + 4, rx: 3 }),
    svg("path", { class: "road", d: `M${x - HALF} ${top}V${bottom}M${x + HALF} ${top}V${bottom}` }),
    svg("path", { class: "barriers", d: each(`h${2 * HALF + 4}`) }),
    svg("path", { class: "fault", d: each(`m${HALF - 3}-5l10 10m0-10l-10 10`) }),
  ];
}

export function drawCrossings(world, railway, centre) {
  const drawn = railway.crossings.map(({ id, kind, section, roads }) => {
    const group = svg(
      "g",
      { class: "crossing", "data-kind": "crossing", "data-id": id },
      svg("title", {}, `Level crossing ${id} (${kind})`),
      roads.flatMap((road) => crossingShapes(...road)),
    );
    world.append(group);
    return { id, group, area: railway.sections[section].area };
  });
  centre.watch(["line", "area", "crossing"], () => {
    for (const { id, group, area } of drawn)
      group.dataset.state = (centre.isKnown(area) && centre.table("crossing").get(id)) || "unknown";
  });
}
