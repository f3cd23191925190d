// The whole railway in one strip, with its trains and the part that the panel shows.

import { byId, onDrag, pathOf, svg } from "./dom.js";

const TOP = 15; // room for the stations' names
const DEEP = 600; // a drawing higher than this has the names of its lower stations underneath

export function drawOverview(railway, centre, viewport) {
  const strip = byId("overview");
  const berths = new Map(railway.sections.map(({ id, berth }) => [id, berth]));
  const areas = new Map(railway.areas.map((area) => [area, svg("path")]));
  for (const [area, path] of areas) {
    const own = railway.pieces.filter((piece) => railway.sections[piece.section].area === area);
    path.setAttribute("d", own.map((piece) => pathOf(piece.spots)).join(""));
  }
  const [track, names, dots] = [svg("g", {}, [...areas.values()]), svg("g"), svg("g")];
  const shown = svg("rect", { class: "window", rx: 3 });
  strip.append(track, shown, names, dots);

  const isDeep = strip.classList.toggle("deep", viewport.bottom - viewport.top > DEEP);
  const scale = () => [
    strip.clientWidth / (viewport.right - viewport.left),
    (strip.clientHeight - TOP - (isDeep ? TOP - 4 : 1)) / (viewport.bottom - viewport.top),
  ];
  const onStrip = ([x, y]) => [(x - viewport.left) * scale()[0], TOP + (y - viewport.top) * scale()[1]];

  function showTrack() {
    track.setAttribute("transform", `translate(${onStrip([0, 0])}) scale(${scale()})`);
    const labels = railway.labels.filter(({ kind }) => kind === "station").sort((a, b) => a.spot[0] - b.spot[0]);
    const place = (key) => {
      const free = [0, 0];
      return labels.flatMap((label) => {
        const half = label[key].length * 3.2;
        const x = Math.min(Math.max(onStrip(label.spot)[0], half + 4), strip.clientWidth - half - 4);
        const row = +(isDeep && label.spot[1] > viewport.top + 0.6 * (viewport.bottom - viewport.top));
        if (x - half < free[row]) return [];
        free[row] = x + half + 6;
        return svg("text", { x, y: row ? strip.clientHeight - 8 : 9 }, label[key], svg("title", {}, label.text));
      });
    };
    const inFull = place("text");
    names.replaceChildren(...(inFull.length === labels.length ? inFull : place("of")));
  }

  function showTrains() {
    for (const [area, path] of areas) path.classList.toggle("unknown", !centre.isKnown(area));
    const trains = [...centre.table("trains").values()].filter((train) => berths.get(train.berth));
    dots.replaceChildren(
      ...trains.map((train) => {
        const [x, y] = onStrip(berths.get(train.berth));
        const shape = train.is_freight ? { class: "dot freight" } : { class: "dot", rx: 2.5 };
        return svg("rect", { ...shape, x: x - 3.5, y: y - 2.5, width: 7, height: 5 });
      }),
    );
  }

  function showWindow() {
    const corner = (side) =>
      onStrip([viewport.x + (side * viewport.width) / 2, viewport.y + (side * viewport.height) / 2]);
    const [[left, top], [right, bottom]] = [corner(-1), corner(1)];
    const [x, y] = [Math.max(left, 1), Math.max(top, TOP + 1)];
    const width = Math.max(Math.min(right, strip.clientWidth - 1) - x, 0);
    const height = Math.max(Math.min(bottom, strip.clientHeight - 1) - y, 0);
    for (const [name, value] of Object.entries({ x, y, width, height })) shown.setAttribute(name, value);
  }

  onDrag(strip, (event) => {
    const box = strip.getBoundingClientRect();
    const [across, down] = scale();
    viewport.show(
      viewport.left + (event.clientX - box.x) / across,
      viewport.top + (event.clientY - box.y - TOP) / down,
    );
  });
  viewport.addEventListener("moved", showWindow);
  centre.watch(["line", "area", "trains"], showTrains);
  for (const draw of [showTrack, showTrains]) new ResizeObserver(draw).observe(byId("upper"));
}
