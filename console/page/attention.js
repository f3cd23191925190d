// What wants the dispatcher's attention: the proposal, questions, alarms, conflicts and waiting trains.

import { button, byId, clockText, html, sentence, showList } from "./dom.js";
import { order, quoted } from "./orders.js";

const MOST_LISTED = 100;
const ALARM_STAGES = ["new", "seen", "over"];

export function showAttention(railway, centre, selection, prompt) {
  const isLive = !railway.span_ms;
  const time = (ms) => html("time", {}, clockText(ms, 2));
  const link = (text, id, kinds) => html("span", { class: "link", click: () => selection.reveal(id, kinds) }, text);
  const row = (...cells) => html("div", { class: "row" }, cells);
  const buttons = (...own) => isLive && html("div", { class: "group" }, own.flat());

  function list(name, rank, make, isAlwaysShown = false) {
    const section = byId(name);
    centre.watch([name], () => {
      const entries = [...centre.table(name)].sort(([, a], [, b]) => rank(a) - rank(b));
      showList(section.querySelector("ul"), entries.slice(0, MOST_LISTED), make);
      section.hidden = !entries.length && !isAlwaysShown;
      section.querySelector(".count")?.replaceChildren(entries.length || "");
    });
  }

  centre.watch(["centre"], () => {
    const plans = centre.get("plug_in");
    byId("plug-in").hidden = !plans;
    byId("plug-in").querySelector(".count").textContent = plans ?? "";
  });

  list(
    "proposals",
    () => 0,
    ({ minutes, weighted, by_ms, changes }, number) =>
      html(
        "li",
        {},
        html("b", {}, `Saves ${weighted} weighted minutes`),
        html("span", { class: "faint" }, ` (${minutes} plain). Answer by ${clockText(by_ms)}.`),
        buttons(
          button("Accept", () => order("ACCEPT", number), { class: "main" }),
          button("Reject", () => order("REJECT", number)),
        ),
        html(
          "div",
          { class: "changes" },
          changes.map((change) => html("p", {}, sentence(change))),
        ),
      ),
  );

  list(
    "questions",
    ({ at_ms }) => at_ms,
    ({ at_ms, text, train, candidates }) => {
      const answer = (section) =>
        train ? order("MOVE", train, section) : prompt(["INTERPOSE ", ` ${quoted(section)}`]);
      return html(
        "li",
        {},
        row(time(at_ms), link(sentence(text), candidates[0], ["section"])),
        buttons(
          candidates.map((section) => button(train ? section : `Name the train in ${section}…`, () => answer(section))),
          train
            ? [
                button("Elsewhere…", () => prompt([`MOVE ${quoted(train)} `])),
                button("Gone", () => order("ERASE", train)),
              ]
            : [],
        ),
      );
    },
  );

  const stage = (alarm) => ("cleared_ms" in alarm ? 2 : "acknowledged_ms" in alarm ? 1 : 0);
  list(
    "alarms",
    (alarm) => stage(alarm) * 2 ** 33 - alarm.raised_ms,
    (alarm, number) => {
      const subject = alarm.kind.split("-")[0];
      const kinds = ["train", "section", "points", "signal", "crossing"].includes(subject) ? [subject] : undefined;
      return html(
        "li",
        { class: ALARM_STAGES[stage(alarm)] },
        row(
          time(alarm.raised_ms),
          link(sentence(alarm.text), alarm.subject, kinds),
          html("span", { class: "state" }, ALARM_STAGES[stage(alarm)]),
          isLive &&
            !("acknowledged_ms" in alarm) &&
            button("Ack", () => order("ACK", number), { "aria-label": `Acknowledge alarm ${number}` }),
        ),
      );
    },
    true,
  );
  byId("acknowledge-all").onclick = () => order("ACK", "ALL");
  byId("acknowledge-all").hidden = !isLive;

  list(
    "conflicts",
    ({ at_ms }) => at_ms,
    ({ at_ms, trains, section }) =>
      html("li", {}, row(time(at_ms), link(`${trains.join(" and ")} both want section ${section}`, section, ["section"]))),
    true,
  );

  list(
    "offers",
    () => 0,
    ({ signal }, train) => html("li", {}, link(`${train} at ${signal}`, signal, ["signal"])),
  );
}
