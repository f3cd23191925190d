// Builds the page from values. Names only ever become text nodes or attribute values, never markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const button = (text, click, attributes = {}) => html("button", { type: "button", click, ...attributes }, text);

export const option = (value, text = value) => html("option", { value }, text);

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const pathOf = (spots) => `M${spots.map((spot) => spot.join(" ")).join("L")}`;

// Of two boxes, each given by its middle and its size.
export const overlap = (a, b) =>
  Math.abs(a.x - b.x) < (a.width + b.width) / 2 && Math.abs(a.y - b.y) < (a.height + b.height) / 2;

export function clockText(ms, parts = 3) {
  const seconds = Math.floor(ms / 1000);
  const numbers = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60];
  return numbers
    .slice(0, parts)
    .map((number) => String(number).padStart(2, "0"))
    .join(":");
}

const drawn = new WeakMap();

// Shows [key, value] entries in order. An item is made anew only if its value has changed, so that a
// button is not replaced under the pointer, nor a field while it is typed in.
export function showList(parent, entries, make) {
  const before = drawn.get(parent) ?? new Map();
  const after = new Map();
  for (const [key, value] of entries) {
    const text = JSON.stringify(value);
    after.set(key, before.get(key)?.text === text ? before.get(key) : { text, element: make(value, key) });
  }
  for (const [key, item] of before) if (after.get(key) !== item) item.element.remove();
  [...after.values()].forEach(({ element }, index) => {
    if (parent.children[index] !== element) parent.insertBefore(element, parent.children[index] ?? null);
  });
  drawn.set(parent, after);
}

// Calls `move` with each pointer event of a drag that has gone further than `slack` pixels.
export function onDrag(element, move, slack = 0) {
  element.addEventListener("pointerdown", (down) => {
    if (down.button) return;
    const dragging = new AbortController();
    let last = null;
    const follow = (event) => {
      if (!last && Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) < slack) return;
      if (!last) element.setPointerCapture(event.pointerId);
      move(event, last ?? down);
      last = event;
    };
    addEventListener("pointermove", follow, { signal: dragging.signal });
    for (const end of ["pointerup", "pointercancel"])
      addEventListener(end, () => dragging.abort(), { signal: dragging.signal });
    follow(down);
  });
}
