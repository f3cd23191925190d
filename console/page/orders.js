// Sends what the dispatcher asks for, and says what came of it.

import { post } from "./centre.js";
import { byId, html, sentence } from "./dom.js";

let latest = 0;

export const quoted = (name) => (/^[^\s'"\\]+$/.test(name) ? name : `"${name.replace(/["\\]/g, "\\$&")}"`);

async function send(what, path, body) {
  const serial = ++latest;
  const say = (outcome, reason) => {
    if (serial !== latest) return;
    byId("answer").className = outcome;
    byId("answer").replaceChildren(
      html("b", {}, sentence(outcome)),
      reason ? `: ${reason}` : "",
      html("span", { class: "faint mono" }, `   ${what}`),
    );
  };
  say("sent");
  const { outcome, reason } = await post(path, body).catch((error) =>
    error.name === "Error"
      ? { outcome: "refused", reason: error.message }
      : { outcome: "unanswered", reason: "the console cannot be reached" },
  );
  say(outcome, reason);
  return outcome === "accepted";
}

export const typeLine = (text) => send(text, "keypad", { text });

export const order = (verb, ...names) => typeLine([verb, ...names.map(quoted)].join(" "));

export const askBench = (what, request) => send(what, "bench", request);
