// The head of the page: the clock and its pace, the mode, finding things, and word of a lost centre.

import { button, byId, clockText, html, option, sentence } from "./dom.js";
import { askBench, order } from "./orders.js";

const SPEEDS = [1, 2, 5, 10, 30, 60, 120, 300, 1000];
const BEFORE_VIOLATION_MS = 5000;
const MODES = {
  auto: "Main sets the routes",
  advise: "Main sets the routes, and changes its plan only as you agree",
  manual: "You set the routes",
  monitor: "Local operators set the routes",
};

function showSpeed(speed) {
  const select = byId("speed");
  if (select.dataset.speed === `${speed}`) return;
  const speeds = [...new Set([...SPEEDS, speed])].sort((a, b) => a - b);
  select.replaceChildren(...speeds.map((one) => option(one, one ? `${one}×` : "max")));
  select.value = select.dataset.speed = speed;
}

function runPace(centre) {
  const [pause, speed] = [byId("pause"), byId("speed")];
  pause.onclick = () =>
    askBench(pause.textContent.toLowerCase(), { type: "SetPace", is_paused: !centre.get("is_paused") });
  speed.onchange = () => askBench(`speed ${speed.value}`, { type: "SetPace", speed: +speed.value });
  centre.watch(["line", "centre"], () => {
    pause.disabled = speed.disabled = !centre.isCurrent || !centre.get("speed");
    const text = centre.get("is_paused") ? "Resume" : "Pause";
    if (pause.textContent !== text) pause.textContent = text;
    pause.classList.toggle("main", Boolean(centre.get("is_paused")));
    if (centre.isCurrent) showSpeed(centre.get("speed"));
  });
}

// In a replay the page keeps the time itself.
function runReplay({ span_ms: [from, to], violation }, centre, selection) {
  const [pause, speed, slider] = [byId("pause"), byId("speed"), byId("slider")];
  let playing = null;
  const goTo = (ms) => (slider.value = centre.look.at_ms = Math.round(Math.min(ms, to)));
  function play(isOn) {
    clearInterval(playing);
    let last = performance.now();
    const advance = () => {
      goTo(centre.look.at_ms + (performance.now() - last) * speed.value);
      last = performance.now();
      if (centre.look.at_ms >= to) play(false);
    };
    playing = isOn ? setInterval(advance, 100) : null;
    pause.textContent = isOn ? "Pause" : "Play";
  }
  Object.assign(slider, { min: from, max: to + 999, hidden: false, oninput: () => goTo(+slider.value) });
  pause.onclick = () => play(!playing);
  showSpeed(30);
  goTo(from + 1000);
  play(false);
  if (!violation) return;

  function goToViolation() {
    play(false);
    showSpeed(1);
    speed.value = 1;
    goTo(Math.max(violation.time_s * 1000 - BEFORE_VIOLATION_MS, from));
    selection.reveal(violation.section, ["section"]);
  }
  showViolation(violation, button("Go there", goToViolation));
  goToViolation();
}

function showViolation({ time_s, text, orders }, goThere) {
  const given = orders.map(
    ({ time_s, kind, element, order }) => `${clockText(time_s * 1000)} ${kind} ${element} to ${order.replace("_", " ")}`,
  );
  const after = given.length ? [html("span", { class: "faint" }, `After these orders: ${given.join("; ")}.`)] : [];
  byId("accident").replaceChildren(
    html("b", {}, `First violation, at ${clockText(time_s * 1000)}`),
    `${sentence(text)}.`,
    goThere,
    ...after,
  );
  byId("accident").hidden = false;
}

// The centre is not told of an accident. The test bench hears of it from the field.
function showAccidents(centre) {
  centre.watch(["accidents"], () => {
    const [first, ...others] = centre.table("accidents").values();
    byId("accident").hidden = !first;
    if (!first) return;
    byId("accident").replaceChildren(
      html("b", {}, `Accident at ${clockText(first.at_ms)}`),
      `${sentence(first.text)}.`,
      ...others.map(({ at_ms, text }) => html("span", {}, `${clockText(at_ms)} ${text}.`)),
      html("span", { class: "faint" }, "From the test bench. The centre sees only sections that stay occupied."),
    );
  });
}

export function runHeader(railway, centre, selection) {
  byId("name").textContent = railway.name + (railway.span_ms ? " (replay)" : "");
  document.title = `${railway.name} - Blockpost`;
  runClockAndModes(railway, centre);
  showBanner(railway, centre);
  showInterlocking(centre);
  runFind(railway, centre, selection);
  if (railway.span_ms) runReplay(railway, centre, selection);
  else {
    runPace(centre);
    showAccidents(centre);
  }
}

function runClockAndModes(railway, centre) {
  const modes = Object.entries(MODES).map(([mode, title]) => button(mode, () => order("MODE", mode), { title }));
  byId("modes").append(...modes);
  centre.watch(["line", "centre"], () => {
    if (centre.get("now_ms") !== undefined) byId("clock").textContent = clockText(centre.get("now_ms"));
    for (const one of modes) {
      one.setAttribute("aria-pressed", one.textContent === centre.get("mode"));
      one.disabled = Boolean(railway.span_ms) || !centre.isCurrent;
    }
  });
}

function showBanner(railway, centre) {
  centre.watch(["line", "area"], () => {
    const unknown = railway.areas.filter((area) => centre.table("area").get(area) === "unknown");
    const lost = {
      ended: "The console has stopped. This page will go on if it starts again.",
      lost: "The console cannot be reached, so nothing shown is current. Trying again…",
      open: "The centre cannot be reached, so nothing shown is current. Trying again…",
    }[centre.line];
    const text = !centre.isCurrent
      ? lost
      : unknown.length
        ? `The field link is down, and the state unknown, in area ${unknown.join(", ")}.`
        : "";
    Object.assign(byId("banner"), { textContent: text, hidden: !text });
    document.body.classList.toggle("lost", !centre.isCurrent);
  });
}

function showInterlocking(centre) {
  centre.watch(["centre"], () => {
    const [label, link] = [byId("interlocking"), centre.get("interlocking")];
    label.hidden = !link;
    if (!link) return;
    const text = `External interlocking: ${link.state}`;
    if (label.textContent !== text) label.textContent = text;
    label.title = `It works ${link.areas.join(", ")}, by ${link.kind === "sci" ? "SCI" : "Modbus"}`;
    label.classList.toggle("bad", link.state !== "up");
  });
}

function runFind(railway, centre, selection) {
  const find = byId("find");
  const findable = () => [
    ...[...centre.table("trains").keys()].map((id) => ({ id, name: id, kind: "train" })),
    ...railway.stations.map((station) => ({ ...station, kind: "station" })),
  ];
  find.onfocus = () => byId("findable").replaceChildren(...findable().map(({ name, kind }) => option(name, kind)));
  find.oninput = () => find.removeAttribute("aria-invalid");
  find.onchange = () => {
    const plain = (text) => text.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "").replaceAll("ł", "l");
    const typed = plain(find.value.trim());
    const exact = findable().find(({ id, name }) => plain(name) === typed || plain(id) === typed);
    const reveal = (one) => one && selection.reveal(one.id, [one.kind]);
    const isFound =
      !typed ||
      reveal(exact) ||
      selection.reveal(find.value.trim()) ||
      reveal(findable().find(({ name }) => plain(name).includes(typed)));
    if (isFound) find.value = "";
    else find.setAttribute("aria-invalid", true);
  };
}
