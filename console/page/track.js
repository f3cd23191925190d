// The track on the panel: sections, and the lie of points.

import { pathOf, svg } from "./dom.js";

const GAP = 9; // in a leg of points that is not joined to their toe
const ROUTE_RANKS = ["in_use", "cancelling", "setting", "set"]; // of two routes over a section, the later holds it

function withGap([[x, y], ...rest]) {
  const length = Math.hypot(rest[0][0] - x, rest[0][1] - y) || 1;
  const share = Math.min(GAP / length, 0.8);
  return [[x + (rest[0][0] - x) * share, y + (rest[0][1] - y) * share], ...rest];
}

// The short gaps at which one section ends and the next begins.
function joints(pieces) {
  const seen = new Map();
  const found = [];
  for (const { spots, section } of pieces.filter(({ part }) => part !== "reverse")) {
    for (const [spot, inner] of [
      [spots[0], spots[1]],
      [spots.at(-1), spots.at(-2)],
    ]) {
      if (seen.has(`${spot}`) && seen.get(`${spot}`) !== section) {
        const angle = Math.atan2(inner[1] - spot[1], inner[0] - spot[0]);
        const [dx, dy] = [4.5 * Math.sin(angle), -4.5 * Math.cos(angle)];
        found.push(
          pathOf([
            [spot[0] - dx, spot[1] - dy],
            [spot[0] + dx, spot[1] + dy],
          ]),
        );
      }
      seen.set(`${spot}`, section);
    }
  }
  return svg("path", { class: "joints", d: found.join("") });
}

export function drawTrack(world, railway, centre) {
  const sections = railway.sections.map((section) => ({ ...section, pieces: [], routes: new Set() }));
  const pieces = railway.pieces.map((piece) => ({ ...piece, path: svg("path") }));
  const within = { section: new Map(), points: new Map(), route: new Map() }; // the sections that each bears on
  for (const piece of pieces) sections[piece.section].pieces.push(piece);
  for (const route of railway.routes) {
    const own = new Set(route.pieces.map((index) => pieces[index]));
    within.route.set(route.id, new Set([...own].map((piece) => sections[piece.section])));
    for (const section of within.route.get(route.id))
      section.routes.add({ id: route.id, pieces: own, sections: [...within.route.get(route.id)] });
  }

  for (const section of sections.filter(({ berth }) => berth)) {
    within.section.set(section.id, [section]);
    const [x, y] = section.berth;
    section.mark = svg("use", { class: "mark", x: section.track ? x + 30 : x, y });
    section.group = svg(
      "g",
      { class: "section", "data-kind": "section", "data-id": section.id },
      svg("title", {}, `Section ${section.id}`),
      svg("path", { class: "reach", d: section.pieces.map((piece) => pathOf(piece.spots)).join("") }),
      section.pieces.map((piece) => piece.path),
      section.mark,
    );
    world.append(section.group);
  }
  world.append(joints(pieces));
  for (const { element, section, spots } of pieces.filter(({ part }) => part === "toe")) {
    within.points.set(element, [sections[section]]);
    const ring = svg("circle", { class: "ring", cx: spots[0][0], cy: spots[0][1], r: 8 });
    const partner = Object.hasOwn(railway.partners, element) ? `, paired with ${railway.partners[element]}` : "";
    const title = svg("title", {}, `${railway.traps.includes(element) ? "Trap points" : "Points"} ${element}${partner}`);
    world.append(svg("g", { "data-kind": "points", "data-id": element }, title, ring));
  }

  // A route in use has let go of the sections behind its train, and the next train's overlap may have taken them.
  function isReleased(route, section) {
    const tail = route.sections.findIndex(({ id }) => centre.table("section").get(id)?.includes("occupied"));
    return centre.table("route").get(route.id) === "in_use" && route.sections.indexOf(section) < tail;
  }

  // The pieces of the overlaps through a section for which the points lie. None while they are moving.
  function overlapPieces(section) {
    const liesRight = ({ element, part }) =>
      (part !== "normal" && part !== "reverse") || centre.table("points").get(element) === part;
    const ways = section.overlaps.map((way) => way.map((index) => pieces[index]));
    return new Set(ways.filter((way) => way.every(liesRight)).flat());
  }

  function show(section) {
    const state = (centre.isKnown(section.area) && centre.table("section").get(section.id)) || "unknown";
    let style = ["unknown", "occupied", "locked", "closed"].find((word) => state.includes(word)) ?? "";
    const rank = (route) => ROUTE_RANKS.indexOf(centre.table("route").get(route.id));
    const route = [...section.routes].filter((one) => rank(one) >= 0).sort((a, b) => rank(b) - rank(a))[0];
    if (style === "locked" && section.overlaps.length && (!route || isReleased(route, section))) style = "overlap";
    const isOnRoute = route && state.includes("locked") && style !== "unknown" && style !== "overlap";
    const way = isOnRoute ? route.pieces : style === "overlap" && overlapPieces(section);
    for (const piece of section.pieces) {
      const isLeg = piece.part === "normal" || piece.part === "reverse";
      const lie = style === "unknown" ? "undetected" : centre.table("points").get(piece.element);
      const isLit = way.size ? way.has(piece) : !isLeg || lie === piece.part || lie === "undetected";
      // Points that report only while they are clear still lie for the train that is on them.
      const isJoined = !isLeg || lie === piece.part || (isOnRoute && isLit && style === "occupied");
      piece.path.setAttribute("class", `piece ${isLit || style === "closed" ? style : ""}`);
      piece.path.setAttribute("d", pathOf(isJoined ? piece.spots : withGap(piece.spots)));
    }
    const mark = ["closed", "restricted"].find((word) => state.includes(word));
    if (mark) section.mark.setAttribute("href", `#${mark}`);
    else section.mark.removeAttribute("href");
    section.group.dataset.state = state;
    section.group.toggleAttribute("data-overlap", style === "overlap");
  }

  centre.watch(["line", "area", "section", "points", "route"], (changed) => {
    const isAll = changed.has("line") || changed.has("area");
    const touched = Object.entries(within).flatMap(([kind, bearing]) =>
      (changed.get(kind) ?? []).flatMap((id) => [...(bearing.get(id) ?? [])]),
    );
    for (const section of isAll ? sections : new Set(touched)) if (section.group) show(section);
  });
}
