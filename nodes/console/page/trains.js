// Train numbers in their berths, each pointing the way that it last moved, with its minutes late or early.

import { showList, svg } from "./dom.js";

const HEIGHT = 16;
const NOSE = 6;

export const delayText = (minutes) => (minutes > 0 ? `+${minutes}` : minutes < 0 ? `−${-minutes}` : "");

export function drawTrains(world, railway, centre, viewport) {
  const layer = svg("g");
  const sections = new Map(railway.sections.map((section) => [section.id, section]));
  world.append(layer);

  function plate({ delay, isFreight, isDoubtful, heading, numberWidth, width }, number) {
    const [left, right, half] = [-width / 2, width / 2, HEIGHT / 2];
    const [leftNose, rightNose] = [heading < 0 ? NOSE : 0, heading > 0 ? NOSE : 0];
    const outline = `M${left} ${-half}H${right}l${rightNose} ${half}L${right} ${half}H${left}l${-leftNose} ${-half}z`;
    const style = `train ${isFreight ? "freight" : ""} ${isDoubtful ? "doubtful" : ""}`;
    return svg(
      "g",
      { class: style, "data-kind": "train", "data-id": number },
      svg("path", { class: "leader" }),
      svg("path", { class: "plate", d: outline }),
      svg("text", { x: left + 3 + numberWidth / 2 }, number),
      delay && svg("text", { class: `delay ${delay[0] === "+" ? "" : "early"}`, x: (left + numberWidth + right) / 2 + 1 }, delay),
    );
  }

  function show() {
    const trains = [...centre.table("trains")].filter(([, train]) => sections.get(train.berth)?.berth);
    trains.sort(([, a], [, b]) => a.since_ms - b.since_ms);
    const looks = trains.map(([number, train]) => {
      const [from, to] = train.trail.map((id) => sections.get(id)?.berth?.[0]);
      const isDoubtful = !centre.isKnown(sections.get(train.berth).area);
      const delay = isDoubtful ? "?" : delayText(train.late_min);
      const numberWidth = [...number].length * railway.sizes.character;
      const width = numberWidth + 6 + (delay ? delay.length * 6.1 + 3 : 0);
      const heading = Math.sign(to - from) || 0;
      return [number, { delay, isFreight: train.is_freight, isDoubtful, heading, numberWidth, width }];
    });
    showList(layer, looks, plate);

    // A number that would cover another is moved aside, with a line to its berth.
    const { boost } = viewport;
    const placed = [];
    trains.forEach(([, train], index) => {
      const [x, y] = sections.get(train.berth).berth;
      const width = (looks[index][1].width + 2 * NOSE) * boost;
      const isFree = (shift) =>
        placed.every((other) => Math.abs(other.x - x) >= (other.width + width) / 2 || Math.abs(other.y - y - shift * boost) >= HEIGHT * boost);
      let shift = 0;
      while (!isFree(shift)) shift = shift < 0 ? -shift : -shift - HEIGHT - 2;
      placed.push({ x, y: y + shift * boost, width });
      const group = layer.children[index];
      group.setAttribute("transform", `translate(${x} ${y + shift * boost}) scale(${boost})`);
      group.firstChild.setAttribute("d", `M0 0v${-shift}`);
      group.dataset.berth = train.berth;
    });
  }

  centre.watch(["line", "area", "trains"], show);
  let boost = 1;
  viewport.addEventListener("moved", () => {
    if (boost !== viewport.boost) show();
    boost = viewport.boost;
  });
}
