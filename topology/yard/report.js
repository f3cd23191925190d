// Draws the occupation diagram and plays the animation, both from the same stays.

const COLOURS = ["#1656b0", "#a8520a", "#1d7a4f", "#7a3e9d", "#0f7585", "#a82d5c", "#6b6b12", "#4a5563"];
const CUT = { width: 54, height: 22 };
const COLUMN = 104;
const LANE = 18;
const AXIS = 24;
const MOMENTS_A_SECOND = 2;

const byId = (id) => document.getElementById(id);
const { end_ms: endMs, routes, sectors, links, stays: rows } = JSON.parse(byId("picture").textContent);
const stays = rows.map(([sector, track, route, wagons, fromMs, readyMs, untilMs, hold, cameFrom]) => {
  return { sector, track, route, wagons, fromMs, readyMs, untilMs: untilMs ?? Infinity, hold, cameFrom };
});
const holds = new Map(stays.map((stay) => [stay.hold, stay]));
const moments = [...new Set([0, endMs, ...stays.flatMap((stay) => [stay.fromMs, stay.readyMs, stay.untilMs])])]
  .filter((atMs) => atMs <= endMs)
  .sort((a, b) => a - b);
const meanGapMs = endMs / moments.length;
const colour = (route) => COLOURS[route % COLOURS.length];
const seconds = (ms) => `${(ms / 1000).toLocaleString("en", { maximumFractionDigits: endMs < 1e5 ? 3 : 0 })} s`;
const short = (name) => (name.length > 14 ? `${name.slice(0, 13)}…` : name);

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function resize(picture, width, height) {
  picture.replaceChildren();
  picture.setAttribute("width", width);
  picture.setAttribute("height", height);
}

function drawKey() {
  routes.forEach((name, route) => {
    const swatch = document.createElement("i");
    swatch.style.background = colour(route);
    byId("key").appendChild(document.createElement("span")).append(swatch, `Route ${name}`);
  });
}

function drawPlan() {
  const plan = byId("plan");
  const most = (key) => Math.max(...sectors.map((sector) => sector[key]));
  const pitch = most("tracks") * (CUT.height + 2) + 30;
  resize(plan, (most("column") + 1) * COLUMN, (most("row") + 1) * pitch + 24);
  for (const sector of sectors) {
    sector.x = (sector.column + 0.5) * COLUMN;
    sector.y = sector.row * pitch + 34;
  }
  for (const [start, end] of links.map((link) => link.map((number) => sectors[number]))) {
    const [from, to] = [start.x + CUT.width / 2, end.x - CUT.width / 2 - 6];
    const bend = to - (COLUMN - CUT.width - 6);
    const below = Math.max(start.y, end.y) + pitch - 30;
    const curve =
      end.x > start.x
        ? `H${bend} C${bend + 24} ${start.y} ${to - 24} ${end.y} ${to} ${end.y}`
        : `C${from + 24} ${start.y} ${from + 24} ${below} ${from} ${below} H${to} C${to - 20} ${below} ${to - 20} ${end.y} ${to} ${end.y}`;
    add(plan, "path", { class: "link", d: `M${from} ${start.y} ${curve}` });
    add(plan, "path", { class: "arrow", d: `M${to} ${end.y - 3.5} l6 3.5 l-6 3.5z` });
  }
  sectors.forEach((sector, number) => {
    add(add(plan, "text", { class: "name", x: sector.x, y: sector.y - 21 }, short(sector.id)), "title", {}, sector.id);
    for (let track = 0; track < sector.tracks; track++) {
      const [x, y] = spot({ sector: number, track });
      add(plan, "rect", { class: "track", x: x - CUT.width / 2, y: y - CUT.height / 2, rx: 3, ...CUT });
    }
  });
  return add(plan, "g");
}

function spot({ sector, track }) {
  return [sectors[sector].x, sectors[sector].y + track * (CUT.height + 2)];
}

function drawOccupation() {
  const [names, diagram] = [byId("names"), byId("occupation")];
  let height = AXIS;
  for (const sector of sectors) [sector.top, height] = [height, height + sector.tracks * LANE];
  const margin = 12 + 8 * Math.max(...sectors.map((sector) => short(sector.id).length));
  const width = Math.max(300, diagram.parentElement.clientWidth - margin - 40) * Number(byId("zoom").value);
  const x = (atMs) => 12 + (Math.min(atMs, endMs) / (endMs || 1)) * width;
  resize(names, margin, height + 4);
  resize(diagram, width + 40, height + 4);

  const leastMs = Math.max(1, (endMs * 90) / width);
  const power = 10 ** Math.floor(Math.log10(leastMs));
  const tickMs = [1, 2, 5, 10].map((times) => times * power).find((gapMs) => gapMs >= leastMs);
  for (let atMs = 0; atMs <= endMs; atMs += tickMs) {
    add(diagram, "path", { class: "rule", d: `M${x(atMs)} ${AXIS - 4} V${height}` });
    add(diagram, "text", { class: "tick", x: x(atMs), y: 9 }, seconds(atMs));
  }
  for (const sector of sectors) {
    add(names, "text", { x: margin - 2, y: sector.top + LANE / 2 }, short(sector.id));
    add(diagram, "path", { class: "rule", d: `M${x(0)} ${sector.top + sector.tracks * LANE} H${x(endMs)}` });
  }
  for (const stay of stays) {
    const bar = add(diagram, "g", { class: "stay", fill: colour(stay.route) });
    const [left, ready, right] = [stay.fromMs, stay.readyMs, stay.untilMs].map(x);
    const box = { y: sectors[stay.sector].top + stay.track * LANE + 3, height: LANE - 6 };
    const end = right - left > 4 ? right - 1 : right; // so that one cut can be told from the next
    if (ready > left) add(bar, "rect", { x: left, width: Math.min(ready, end) - left, ...box });
    if (end > ready) add(bar, "rect", { class: "waiting", x: ready, width: end - ready, ...box });
    const period = `${seconds(stay.fromMs)} to ${stay.untilMs === Infinity ? "the end" : seconds(stay.untilMs)}`;
    add(bar, "title", {}, `${sectors[stay.sector].id}: ${stay.wagons} of route ${routes[stay.route]}, ${period}`);
  }
  diagram.onclick = (event) => {
    stopAt(((event.clientX - diagram.getBoundingClientRect().left - x(0)) / width) * endMs);
  };
  const cursor = add(diagram, "path", { class: "cursor" });
  return (atMs) => cursor.setAttribute("d", `M${x(atMs)} ${AXIS - 4} V${height}`);
}

function show(atMs) {
  nowMs = Math.max(0, Math.min(atMs, endMs));
  const present = stays.filter((stay) => stay.fromMs <= nowMs && nowMs < stay.untilMs);
  cuts.replaceChildren();
  for (const stay of present) {
    let [x, y] = spot(stay);
    const toGo = 1 - (nowMs - stay.fromMs) / (0.6 * Math.min(meanGapMs, stay.untilMs - stay.fromMs));
    if (isPlaying && toGo > 0 && holds.has(stay.cameFrom)) {
      const [fromX, fromY] = spot(holds.get(stay.cameFrom));
      [x, y] = [x + (fromX - x) * toGo, y + (fromY - y) * toGo];
    }
    const cut = add(cuts, "g", { class: nowMs < stay.readyMs ? "cut" : "cut waiting", transform: `translate(${x} ${y})` });
    cut.dataset.sector = sectors[stay.sector].id;
    cut.dataset.route = routes[stay.route];
    add(cut, "rect", { x: -CUT.width / 2, y: -CUT.height / 2, rx: 3, fill: colour(stay.route), ...CUT });
    add(cut, "text", {}, stay.wagons);
  }
  const wagons = present.reduce((sum, stay) => sum + stay.wagons, 0);
  byId("clock").textContent = `${seconds(nowMs)}, wagons in the yard: ${wagons}`;
  byId("time").value = nowMs;
  byId("play").textContent = isPlaying ? "Pause" : "Play";
  moveCursor(nowMs);
}

function stopAt(atMs) {
  isPlaying = false;
  cancelAnimationFrame(frame);
  show(atMs);
}

function play(then) {
  frame = requestAnimationFrame((now) => {
    const atMs = nowMs + ((now - (then ?? now)) / 1000) * MOMENTS_A_SECOND * meanGapMs * Number(byId("speed").value);
    if (atMs >= endMs) return stopAt(endMs);
    show(atMs);
    play(now);
  });
}

function redraw() {
  moveCursor = drawOccupation();
  show(nowMs);
}

let [nowMs, isPlaying, frame, moveCursor] = [0, false, 0, null];
const cuts = drawPlan();
drawKey();
redraw();

byId("play").onclick = () => {
  if (isPlaying) return stopAt(nowMs);
  isPlaying = true;
  show(nowMs < endMs ? nowMs : 0);
  play();
};
byId("step").onclick = () => stopAt(moments.find((atMs) => atMs > nowMs) ?? endMs);
byId("back").onclick = () => stopAt(moments.findLast((atMs) => atMs < nowMs) ?? 0);
byId("time").oninput = (event) => stopAt(Number(event.target.value));
byId("zoom").onchange = redraw;
