// The page's copy of the centre's tables, and its line to the console. It finds that line again by itself.

const LOOK_EVERY_MS = 120;
const ANSWER_WITHIN_MS = 5000;
const RETRY_AFTER_MS = 1000;

export async function post(path, body) {
  const response = await fetch(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(3 * ANSWER_WITHIN_MS),
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export class Centre {
  look = { at_ms: null, bench: false }; // what to ask for
  line = "connecting"; // or "open", "lost" or "ended"
  #tables = new Map();
  #watchers = [];

  table(name) {
    if (!this.#tables.has(name)) this.#tables.set(name, new Map());
    return this.#tables.get(name);
  }

  get(key) {
    return this.table("centre").get(key);
  }

  get isCurrent() {
    return this.line === "open" && this.get("is_current");
  }

  isKnown(area) {
    return this.isCurrent && this.table("area").get(area) === "known";
  }

  // `draw` is called when any of these tables changes, with the keys that have, by table. "line" stands
  // for the connection, and for the centre's being lost or found.
  watch(names, draw) {
    this.#watchers.push({ names, draw });
  }

  connect() {
    const socket = new WebSocket(new URL("view", location.href.replace(/^http/, "ws")));
    let timer = setTimeout(() => lose(), ANSWER_WITHIN_MS);
    let isFirst = true;
    const ask = () => {
      socket.send(JSON.stringify(this.look));
      clearTimeout(timer);
      timer = setTimeout(lose, ANSWER_WITHIN_MS);
    };
    const lose = (event) => {
      clearTimeout(timer);
      socket.onopen = socket.onmessage = socket.onclose = null;
      socket.close();
      if (this.line !== "ended") this.line = event?.reason === "ended" ? "ended" : "lost";
      this.#tell(new Map([["line", []]]));
      setTimeout(() => this.connect(), RETRY_AFTER_MS);
    };
    socket.onopen = ask;
    socket.onclose = lose;
    socket.onmessage = ({ data }) => {
      clearTimeout(timer);
      timer = setTimeout(ask, LOOK_EVERY_MS);
      this.#take(JSON.parse(data), isFirst);
      isFirst = false;
    };
  }

  #take(changes, isFirst) {
    const changed = new Map();
    const wasCurrent = this.isCurrent;
    for (const [name, table] of isFirst ? this.#tables : []) {
      changed.set(name, [...table.keys()]);
      table.clear();
    }
    for (const [name, values] of Object.entries(changes)) {
      changed.set(name, [...(changed.get(name) ?? []), ...Object.keys(values)]);
      for (const [key, value] of Object.entries(values)) {
        if (value === null) this.table(name).delete(key);
        else this.table(name).set(key, value);
      }
    }
    this.line = "open";
    if (isFirst || wasCurrent !== this.isCurrent) changed.set("line", []);
    this.#tell(changed);
  }

  #tell(changed) {
    for (const { names, draw } of this.#watchers) if (names.some((name) => changed.has(name))) draw(changed);
  }
}
