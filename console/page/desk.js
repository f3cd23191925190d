// The tabs under the panel, and the two that only show: the train graph and the register of commands.

import { post } from "./centre.js";
import { byId, clockText, html, option, showList } from "./dom.js";

const REDRAW_AFTER_MS = 700;
const WINDOWS_MINUTES = [15, 30, 60, 120, 180, 240];

// Returns a function that opens a tab, by its panel's id.
export function runTabs(centre) {
  const tabs = [...document.querySelectorAll("[role=tab]")];
  const enlarge = (isOn) =>
    byId("enlarge").setAttribute("aria-pressed", document.body.classList.toggle("desk-enlarged", isOn));
  function open(name) {
    for (const tab of tabs) {
      const own = tab.getAttribute("aria-controls");
      tab.setAttribute("aria-selected", own === name);
      byId(own).hidden = own !== name;
    }
    byId("graph-tools").hidden = name !== "graph";
    centre.look.bench = name === "bench";
    enlarge(name === "bench");
  }
  byId("enlarge").onclick = () => enlarge(!document.body.classList.contains("desk-enlarged"));
  for (const tab of tabs) tab.onclick = () => open(tab.getAttribute("aria-controls"));
  return open;
}

export async function showGraph(railway, centre) {
  const [graph, line, span] = [byId("graph"), byId("line"), byId("window")];
  line.append(...railway.lines.map(({ id }, index) => option(index, id)));
  span.append(
    ...WINDOWS_MINUTES.map((minutes) => option(minutes, minutes < 60 ? `${minutes} min` : `${minutes / 60} h`)),
  );
  if (!railway.lines.length) {
    graph.append(html("p", {}, "No train runs between two places, so there is no line to draw."));
    return;
  }
  const lengthKm = railway.lines[0].length_m / 1000;
  span.value = lengthKm > 100 ? 120 : lengthKm > 15 ? 60 : lengthKm > 5 ? 30 : 15;
  for (let drawn = ""; ; await new Promise((resume) => setTimeout(resume, REDRAW_AFTER_MS))) {
    if (graph.hidden || document.hidden || !centre.isCurrent || !graph.clientWidth) continue;
    const wanted = { line: +line.value, minutes: +span.value, at_ms: centre.look.at_ms };
    Object.assign(wanted, { width: graph.clientWidth, height: Math.max(graph.clientHeight - 9, 1) });
    const key = JSON.stringify([wanted, centre.get("now_ms"), [...centre.table("conflicts").values()]]);
    const answer = key !== drawn && (await post("graph", wanted).catch(() => null));
    if (!answer) continue;
    graph.replaceChildren(new DOMParser().parseFromString(answer.svg, "text/html").querySelector("svg"));
    for (const entry of document.querySelectorAll(".key [data-marker]"))
      entry.hidden = !graph.querySelector(`.marker.${entry.dataset.marker}`);
    drawn = key;
  }
}

export function showCommands(centre) {
  centre.watch(["commands"], () => {
    const entries = [...centre.table("commands")].sort(([a], [b]) => b - a);
    showList(byId("commands").querySelector("tbody"), entries, ({ at_ms, issuer, text, train, outcome }, number) =>
      html(
        "tr",
        {},
        [number, clockText(at_ms), issuer, text, train].map((cell) => html("td", {}, cell)),
        html("td", { class: outcome.startsWith("refused") ? "bad" : "faint" }, outcome),
      ),
    );
  });
}
