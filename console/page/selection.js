// Working the railway by pointing at it. A route is set by choosing its entry signal and then its exit.

import { button, byId, clockText, html, sentence } from "./dom.js";
import { order, quoted } from "./orders.js";
import { delayText } from "./trains.js";

const words = (state) => (state ?? "unknown").replaceAll("_", " ");

export class Selection {
  #chosen = null; // [kind, id]
  #shown = "";

  // `tools.prompt` begins a line on the keypad, and `tools.fault` opens the test bench for an element.
  constructor(railway, centre, viewport, tools) {
    Object.assign(this, { railway, centre, viewport, tools });
    this.sections = new Map(railway.sections.map((section) => [section.id, section]));
    this.signals = new Map(railway.signals.map((signal) => [signal.id, signal]));
    this.points = new Map(railway.pieces.filter(({ part }) => part === "toe").map((piece) => [piece.element, piece]));
    this.crossings = new Map(railway.crossings.map((crossing) => [crossing.id, crossing]));
    this.names = new Map(railway.stations.map(({ id, name }) => [id, name]));
    byId("panel").addEventListener("click", ({ target }) => {
      const { kind, id } = target.closest("[data-kind]")?.dataset ?? {};
      this.#click(kind, id);
    });
    addEventListener("keydown", ({ key }) => key === "Escape" && this.choose());
    centre.watch(["line", "area", "trains", "signal", "points", "section", "route", "crossing"], () => this.#show());
  }

  choose(kind, id) {
    this.#chosen = kind ? [kind, id] : null;
    this.#show();
  }

  // Brings something into view, by its name. `kinds` say what it may be, the likeliest first. False if it is none.
  reveal(id, kinds = ["train", "station", "signal", "points", "section", "crossing"]) {
    const kind = kinds.find((one) => this.#spotOf(one, id));
    if (!kind) return false;
    this.viewport.goTo(this.#spotOf(kind, id));
    this.choose(kind === "station" ? undefined : kind, id);
    return true;
  }

  #spotOf(kind, id) {
    const signal = this.signals.get(id);
    if (kind === "train") return this.sections.get(this.centre.table("trains").get(id)?.berth)?.berth;
    if (kind === "signal") return signal && (signal.spot ?? this.railway.sections[signal.section].berth);
    if (kind === "points") return this.points.get(id)?.spots[0];
    if (kind === "section") return this.sections.get(id)?.berth;
    if (kind === "crossing") {
      const [x, top, bottom] = this.crossings.get(id)?.roads[0] ?? [];
      return x === undefined ? null : [x, (top + bottom) / 2];
    }
    const berths = this.railway.sections
      .filter(({ station, berth }) => station === id && berth)
      .map(({ berth }) => berth);
    return berths.length
      ? [0, 1].map((axis) => berths.reduce((sum, berth) => sum + berth[axis], 0) / berths.length)
      : null;
  }

  // By destination. Where both lead there, the main route is meant.
  get #exits() {
    const own =
      this.#chosen?.[0] === "signal" ? this.railway.routes.filter(({ from }) => from === this.#chosen[1]) : [];
    const routes = own.sort((a, b) => b.shunt - a.shunt).map(({ to, shunt }) => [to, shunt ? "SHUNT" : "ROUTE"]);
    return new Map(this.railway.span_ms ? [] : routes);
  }

  // The destinations from the chosen signal that allow a call-on, and whose platform is occupied.
  get #callOns() {
    const isOccupied = (id) => this.centre.table("section").get(id)?.includes("occupied");
    const own = this.#exits.size ? this.railway.routes.filter(({ from }) => from === this.#chosen[1]) : [];
    return [...new Set(own.filter(({ call_on }) => call_on && isOccupied(call_on)).map(({ to }) => to))];
  }

  #click(kind, id) {
    const isSame = this.#chosen?.[0] === kind && this.#chosen?.[1] === id;
    if (!isSame && this.#exits.size && (kind === "signal" || kind === "end")) this.#setRoute(id);
    else this.choose(isSame || kind === "end" ? undefined : kind, id);
  }

  #setRoute(exit) {
    order(this.#exits.get(exit) ?? "ROUTE", this.#chosen[1], exit);
    this.choose();
  }

  #show() {
    const [kind, id] = this.#chosen ?? [];
    const exits = this.#exits;
    for (const element of byId("world").querySelectorAll(kind ? "[data-kind]" : ".chosen, .exit")) {
      const own = element.dataset;
      element.classList.toggle("chosen", own.kind === kind && own.id === id);
      element.classList.toggle("exit", (own.kind === "signal" || own.kind === "end") && exits.has(own.id));
    }
    const state = kind && this.#state(kind, id);
    const offered = [kind, id, this.#callOns]; // what the buttons depend on
    if (this.#shown === JSON.stringify([...offered, state])) return;
    const isNew = !this.#shown.startsWith(JSON.stringify(offered).slice(0, -1));
    this.#shown = JSON.stringify([...offered, state]);
    const bar = byId("selection");
    bar.hidden = !kind;
    if (kind && isNew) {
      const title = html("b", {}, sentence(`${kind} ${id}`));
      bar.replaceChildren(
        title,
        html("span", { class: "faint" }),
        ...(this.railway.span_ms ? [] : this.#actions(kind, id)),
      );
    }
    if (kind) bar.children[1].textContent = state;
  }

  #state(kind, id) {
    const { centre, railway } = this;
    if (kind !== "train") {
      const section =
        kind === "section"
          ? this.sections.get(id)
          : railway.sections[{ signal: this.signals, points: this.points, crossing: this.crossings }[kind].get(id).section];
      return centre.isKnown(section.area) ? words(centre.table(kind).get(id)) : "unknown";
    }
    const train = centre.table("trains").get(id);
    if (!train) return "is no longer shown";
    const { next } = train;
    const lateness = train.late_min ? `${delayText(train.late_min)} min` : "on time";
    const call = next?.place
      ? `; ${this.names.get(next.place) ?? next.place} at ${clockText(next.expected_ms, 2)}`
      : "";
    return `in ${train.berth}, ${lateness}${call}${call && next.due_ms != null ? `, due ${clockText(next.due_ms, 2)}` : ""}`;
  }

  #actions(kind, id) {
    const act = (text, action) => button(text, () => (action(), this.choose()));
    const command = (text, verb, ...more) => act(text, () => order(verb, id, ...more));
    const prompt = (text, line) => act(text, () => this.tools.prompt(line));
    const exits = [...this.#exits.keys()];
    const actions = {
      signal: () => [
        ...exits.map((exit) => button(`→ ${exit}`, () => this.#setRoute(exit))),
        ...this.#callOns.map((exit) => command(`Call on → ${exit}`, "CALLON", exit)),
        ...(exits.length ? [command("Cancel route", "CANCEL")] : []),
        command("Hold", "HOLD"),
        command("Release", "RELEASE"),
      ],
      points: () => [command("Normal", "POINTS", "N"), command("Reverse", "POINTS", "R")],
      section: () => [prompt("Interpose…", ["INTERPOSE ", ` ${quoted(id)}`])],
      crossing: () => [],
      train: () => [
        prompt("Move…", [`MOVE ${quoted(id)} `]),
        prompt("Renumber…", [`RENUMBER ${quoted(id)} `]),
        prompt("Erase…", [`ERASE ${quoted(id)}`]),
      ],
    };
    return [...actions[kind](), act("Fault…", () => this.tools.fault(kind, id))];
  }
}
