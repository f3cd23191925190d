// The test bench: health, counters and telegrams, and a form for any fault that a scenario could script.

import { button, byId, clockText, html, option, showList } from "./dom.js";
import { askBench } from "./orders.js";

const MOST_TELEGRAMS = 40;
const USUAL_FAULTS = {
  section: "section-stuck",
  points: "points-stuck",
  signal: "signal-stuck",
  train: "failed-train",
  crossing: "crossing-failed",
};
const SHARES = ["loss", "duplicate", "reorder", "corrupt"];
const FLAGS = ["outage", "wipe"];

const cell = (text, style) => html("td", { class: style }, text);
const count = (number) => cell(number?.toLocaleString("en"), "n");

export function showBench(railway, centre) {
  centre.watch(["nodes"], () =>
    showList(
      byId("nodes"),
      [...centre.table("nodes")].sort(([a], [b]) => railway.nodes.indexOf(a) - railway.nodes.indexOf(b)),
      (node, name) =>
        html(
          "tr",
          {},
          cell(name),
          cell(node.health, node.health !== "running" && "bad"),
          cell(node.pid, "n"),
          cell(clockText(node.now_ms), "n"),
          count(node.in),
          count(node.out),
        ),
    ),
  );
  centre.watch(["links"], () =>
    showList(
      byId("links"),
      [...centre.table("links")].sort(([a], [b]) => railway.areas.indexOf(a) - railway.areas.indexOf(b)),
      (link, area) => {
        const rejected = Object.entries(link.rejected)
          .map(([cause, number]) => `${number} ${cause}`)
          .join(", ");
        return html(
          "tr",
          {},
          cell(area),
          cell(link.state, link.state !== "up" && "bad"),
          count(link.to_centre),
          count(link.to_field),
          cell(rejected || "0"),
        );
      },
    ),
  );

  const calls = html("p", { id: "calls" });
  byId("links").parentElement.after(html("h2", {}, "Dispatcher's telephone"), calls);
  centre.watch(["links"], () => {
    const made = [...centre.table("links")].filter(([, link]) => link.calls);
    const total = made.reduce((sum, [, link]) => sum + link.calls, 0);
    const byArea = made.map(([area, link]) => `${link.calls} to area ${area}`).join(", ");
    calls.textContent = `Calls to the field: ${total}${byArea && ` (${byArea})`}`;
  });

  const tapped = byId("tapped");
  function showTelegrams() {
    const entries = [...centre.table("telegrams")].filter(([, { area }]) => !tapped.value || area === tapped.value);
    entries.sort(([, a], [, b]) => b.at_ms - a.at_ms || b.serial - a.serial);
    showList(byId("telegrams"), entries.slice(0, MOST_TELEGRAMS), (telegram) =>
      html(
        "tr",
        { title: telegram.bytes, class: telegram.kind === "rejected" && "bad" },
        cell(clockText(telegram.at_ms), "faint"),
        cell(`${telegram.is_from_field ? "↑" : "↓"} ${telegram.area}`, "faint"),
        cell(telegram.sequence, "n faint"),
        cell(telegram.kind),
        cell(telegram.text),
      ),
    );
  }
  tapped.append(option("", "All links"), ...railway.areas.map((area) => option(area)));
  tapped.onchange = showTelegrams;
  centre.watch(["telegrams"], showTelegrams);

  centre.watch(["faults", "centre"], () => {
    const isOver = ({ until_ms }) => until_ms !== null && until_ms <= centre.get("now_ms") + 1000 * centre.get("speed");
    const entries = [...centre.table("faults")].filter(([, fault]) => !isOver(fault)).reverse();
    showList(byId("faults"), entries, ({ id, text, at_ms, until_ms, can_be_mended, refusal }) =>
      html(
        "li",
        {},
        html("time", { class: "faint" }, clockText(at_ms), until_ms && ` to ${clockText(until_ms)}`),
        text,
        refusal
          ? html("span", { class: "bad" }, `no effect: ${refusal}`)
          : can_be_mended && button("Mend", () => askBench(`mend ${text}`, { type: "Mend", id })),
      ),
    );
  });
}

// Returns a function that fills the form in for an element.
export function runFaultForm(railway, centre) {
  const form = byId("inject");
  const kinds = form.elements.kind;
  const ids = (listed) => listed.map(({ id }) => id);
  const names = {
    section: ids(railway.sections),
    signal: ids(railway.signals),
    points: railway.points,
    level_crossing: ids(railway.crossings),
    train: railway.trains,
    place: ids(railway.stations),
  };
  const choices = { node: railway.nodes, area: railway.areas, direction: ["to-centre", "to-field"] };

  function field(key, required, value) {
    if (key === "node" && centre.table("nodes").has("interlocking")) choices.node = [...railway.nodes, "interlocking"];
    if (key in choices)
      return html(
        "select",
        { name: key },
        !required && option("", "all"),
        choices[key].map((name) => option(name)),
      );
    if (key in names) {
      const known = html(
        "datalist",
        { id: `known-${key}` },
        names[key].map((name) => option(name)),
      );
      return [html("input", { name: key, required, list: known.id, autocomplete: "off", value }), known];
    }
    if (key === "device") return html("input", { name: key, placeholder: "none" });
    if (FLAGS.includes(key)) return html("input", { name: key, type: "checkbox", value: "true" });
    const placeholder = SHARES.includes(key) ? "0 to 1" : key === "minutes" && "for good";
    return html("input", { name: key, required, type: "number", step: "any", min: 0, placeholder });
  }

  function showKeys() {
    const { needs, takes } = railway.faults[kinds.value];
    const before = new FormData(form);
    const keys = [
      ...needs,
      ...takes.filter((key) => key !== "at" && key !== "until"),
      ...(takes.includes("until") ? ["minutes"] : []),
    ];
    byId("fault-keys").replaceChildren(
      ...keys.map((key) => html("label", {}, key, field(key, needs.includes(key), before.get(key)))),
    );
  }

  kinds.append(...Object.keys(railway.faults).map((kind) => option(kind)));
  kinds.onchange = showKeys;
  kinds.value = "closure";
  showKeys();
  form.onsubmit = (submitted) => {
    submitted.preventDefault();
    const { minutes, ...event } = Object.fromEntries([...new FormData(form)].filter(([, value]) => value !== ""));
    for (const flag of FLAGS) if (flag in event) event[flag] = true;
    askBench(`inject ${event.kind}`, { type: "Inject", event, lasts_s: minutes ? minutes * 60 : null });
  };
  return (kind, id) => {
    kinds.value = USUAL_FAULTS[kind];
    showKeys();
    form.elements[railway.faults[kinds.value].needs[0]].value = id;
  };
}
