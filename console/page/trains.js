// Train numbers in their berths, each pointing the way that it last moved, with its minutes late or early.

import { overlap, showList, svg } from "./dom.js";

const HEIGHT = 16;
const NOSE = 6;

export const delayText = (minutes) => (minutes > 0 ? `+${minutes}` : minutes < 0 ? `−${-minutes}` : "");

function trackNumber({ track, berth }, { character }) {
  const width = track.length * character + 8;
  const ground = svg("rect", { x: -width / 2, y: -5, width, height: 10 });
  const group = svg("g", { class: "label track", transform: `translate(${berth})` }, ground, svg("text", {}, track));
  return { group, x: berth[0], y: berth[1], width };
}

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
    delay &&
      svg(
        "text",
        { class: `delay ${delay[0] === "+" ? "" : "early"}`, x: (left + numberWidth + right) / 2 + 1 },
        delay,
      ),
  );
}

export function drawTrains(world, railway, centre, viewport, namesTaken) {
  const layer = svg("g");
  const sections = new Map(railway.sections.map((section) => [section.id, section]));
  // An empty berth shows the number of its station track.
  const numbered = railway.sections.filter(({ track, berth }) => track && berth);
  const trackNumbers = numbered.map((section) => trackNumber(section, railway.sizes));
  world.append(...trackNumbers.map(({ group }) => group), layer);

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
    place(trains, looks);
  }

  // Numbers that share a berth stand one behind the other, as their trains do: the first to arrive is the furthest in.
  function offsetsInBerths(trains, looks) {
    const offsets = trains.map(() => 0);
    const byBerth = new Map();
    trains.forEach(([, { berth }], index) => byBerth.set(berth, [...(byBerth.get(berth) ?? []), index]));
    for (const [berth, own] of byBerth) {
      if (own.length !== 2 || !sections.get(berth).station) continue;
      const [first, second] = own.map((index) => looks[index][1]);
      const heading = second.heading || first.heading || 1;
      offsets[own[0]] = heading * (second.width / 2 + NOSE / 2 + 1);
      offsets[own[1]] = -heading * (first.width / 2 + NOSE / 2 + 1);
    }
    return offsets;
  }

  // A number that would cover another, or a station's name, is moved aside, with a line to its berth.
  function place(trains, looks) {
    const { boost } = viewport;
    const taken = [...namesTaken()];
    const offsets = offsetsInBerths(trains, looks);
    trains.forEach(([, train], index) => {
      const [middle, y] = sections.get(train.berth).berth;
      const x = middle + offsets[index] * boost;
      const boxAt = (shift) => ({
        x,
        y: y + shift * boost,
        width: (looks[index][1].width + NOSE) * boost,
        height: HEIGHT * boost,
      });
      let shift = 0;
      while (taken.some((other) => overlap(boxAt(shift), other))) shift = shift < 0 ? -shift : -shift - HEIGHT - 2;
      taken.push(boxAt(shift));
      const group = layer.children[index];
      group.setAttribute("transform", `translate(${x} ${y + shift * boost}) scale(${boost})`);
      group.firstChild.setAttribute("d", `M0 0v${-shift}`);
      group.dataset.berth = train.berth;
    });
    for (const { group, x, y, width } of trackNumbers) {
      const box = { x, y, width: width * boost, height: 13 * boost };
      const isHidden = taken.some((other) => overlap(box, other));
      group.toggleAttribute("hidden", isHidden);
      if (!isHidden) taken.push(box);
    }
  }

  centre.watch(["line", "area", "trains"], show);
  viewport.addEventListener("scaled", show);
}
