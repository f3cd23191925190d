// The keypad: a line of text, with completion and history. Main alone judges what is typed.

import { byId, html } from "./dom.js";
import { quoted, typeLine } from "./orders.js";

const MOST_SHOWN = 10;
// A quotation mark counts only where it begins a word. One that is not closed takes in the rest of the line.
const WORD = /("(?:\\.|[^"\\])*"|'[^']*')(?!\S)|("(?:\\.|[^"\\])*\\?|'[^']*)$|\S+/g;

const unquoted = (word) =>
  word.replace(/^(["'])(.*?)\1?$/, (_, mark, inner) => (mark === '"' ? inner.replace(/\\(["\\])/g, "$1") : inner));

// Returns a function that begins a line: it takes the text before the cursor, and any after it.
export function runKeypad(railway, centre) {
  const [input, list] = [byId("typed"), byId("completions")];
  const usage = new Map(Object.entries(railway.usage));
  const known = new Set([
    ...[...railway.signals, ...railway.sections].map(({ id }) => id),
    ...railway.routes.map(({ to }) => to),
    ...railway.points,
    ...railway.trains,
  ]);
  const history = [];
  let [recalled, offered, marked] = [0, [], -1];

  function namesFor(before) {
    if (!before.length) return [...usage.keys()];
    const verb = before[0].toUpperCase();
    const wanted = usage.get(verb)?.split(" [")[0].split(" ")[before.length] ?? "";
    const routes = railway.routes.filter(({ shunt, call_on }) =>
      verb === "CALLON" ? call_on : verb === "CANCEL" || shunt === (verb === "SHUNT"),
    );
    const asked = [...centre.table("questions").values()].map(({ train }) => train).filter(Boolean);
    const names = {
      signal: () =>
        verb === "HOLD" || verb === "RELEASE" ? railway.signals.map(({ id }) => id) : routes.map(({ from }) => from),
      destination: () =>
        routes.filter(({ from }) => from.toLowerCase() === before[1].toLowerCase()).map(({ to }) => to),
      points: () => railway.points,
      section: () => railway.sections.map(({ id }) => id),
      train: () => (verb === "INTERPOSE" ? railway.trains : [...asked, ...centre.table("trains").keys()]),
      number: () => railway.trains,
      proposal: () => [...centre.table("proposals").keys()],
      "alarm|ALL": () => ["ALL", ...centre.table("alarms").keys()],
    }[wanted];
    return names ? [...new Set(names())] : wanted.split("|").filter(Boolean);
  }

  // The words before the one that the cursor is in, and that word as far as the cursor.
  function atCursor() {
    const head = input.value.slice(0, input.selectionStart);
    const found = [];
    for (let word = WORD.exec(head); word; word = WORD.exec(head)) {
      const [bare] = word[0].split(" ");
      // A name may itself begin with a mark, as 's-Hertogenbosch does.
      if (known.has(bare)) [word[0], WORD.lastIndex] = [bare, word.index + bare.length];
      found.push(word);
    }
    const last = found.at(-1);
    const partial = last && last.index + last[0].length === head.length ? found.pop()[0] : "";
    return { before: found.map(([word]) => (known.has(word) ? word : unquoted(word))), partial, start: head.length - partial.length };
  }

  function offer(isAsked) {
    const { before, partial } = atCursor();
    const typed = unquoted(partial).toLowerCase();
    const place = (name) => name.toLowerCase().indexOf(typed);
    const fitting = input.value || isAsked ? namesFor(before).filter((name) => place(name) >= 0) : [];
    offered = fitting
      .sort((a, b) => Math.sign(place(a)) - Math.sign(place(b)))
      .slice(0, before.length ? MOST_SHOWN : usage.size);
    marked = -1;
    const item = (name) =>
      html(
        "li",
        { role: "option", pointerdown: (event) => (event.preventDefault(), take(name)) },
        before.length ? name : usage.get(name),
      );
    list.replaceChildren(...offered.map(item));
    list.hidden = !offered.length;
  }

  function take(name) {
    input.setRangeText(`${quoted(name)} `, atCursor().start, input.selectionStart, "end");
    offer();
  }

  function close() {
    [offered, marked, list.hidden] = [[], -1, true];
  }

  function step(way) {
    if (offered.length) {
      marked = (Math.max(marked, way < 0 ? 0 : -1) + way + offered.length) % offered.length;
      [...list.children].forEach((item, index) => item.setAttribute("aria-selected", index === marked));
    } else {
      recalled = Math.min(Math.max(recalled + way, 0), history.length);
      input.value = history[recalled] ?? "";
    }
  }

  input.addEventListener("input", () => offer());
  input.addEventListener("click", () => offer(true));
  input.addEventListener("blur", close);
  input.addEventListener("keydown", (event) => {
    const { key } = event;
    if (offered.length && ((key === "Tab" && !event.shiftKey) || (key === "Enter" && marked >= 0)))
      take(offered[Math.max(marked, 0)]);
    else if (key === "ArrowUp" || key === "ArrowDown") step(key === "ArrowUp" ? -1 : 1);
    else if (key === "Escape") close();
    else return;
    event.preventDefault();
  });
  byId("keypad").addEventListener("submit", async (event) => {
    event.preventDefault();
    const text = input.value.trim();
    if (!text) return;
    close();
    recalled = history.push(text);
    // A refused line stays, to be put right.
    if ((await typeLine(text)) && input.value.trim() === text) input.value = "";
  });
  input.disabled = Boolean(railway.span_ms);
  if (railway.span_ms) input.placeholder = "A replay takes no commands";

  return ([before, after = ""]) => {
    input.value = before + after;
    input.focus();
    input.setSelectionRange(before.length, before.length);
    offer();
  };
}
