// Keeps the page in step with the server's changes and the user's choices.

import { drawTunnels, drawWire, element } from "./draw.js";
import { STATES, entryOf, search, tunnelsOf } from "./model.js";

/** Only this many rows are drawn, so that the page stays quick however many wires there are. */
const MOST_ROWS = 200;

/** @type {Map<string, import("./model.js").Entry>} */
const entries = new Map();
/** @type {Map<string, import("./model.js").Edge>} */
const edges = new Map();
const choice = { state: "", key: "" };
let redraw = 0;

/** @param {string} id */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const query = /** @type {HTMLInputElement} */ (part("search"));

/**
 * Replaces a part's buttons, and keeps the keyboard's place among them.
 * @param {string} id
 * @param {Element[]} children
 */
function refill(id, children) {
  const focused = part(id).contains(document.activeElement) && document.activeElement?.getAttribute("value");
  part(id).replaceChildren(...children);
  const again = children.find((child) => child.getAttribute("value") === focused);
  if (again instanceof HTMLElement) again.focus({ preventScroll: true });
}

/** @param {string[]} heading @param {string[][]} rows */
function table(heading, rows) {
  /** @param {string} tag @param {string[]} cells */
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("table", {}, row("th", heading), ...rows.map((cells) => row("td", cells)));
}

/** @param {import("./model.js").Entry[]} found @param {string | undefined} chosen */
function showList(found, chosen) {
  const rows = found.slice(0, MOST_ROWS).map(({ key, wire: { namespace, name, status } }) =>
    element(
      "button",
      { class: status.state, value: key, "aria-current": key === chosen },
      element("strong", {}, `${namespace}/${name}`),
      element("span", { class: "toned" }, status.state),
      element("span", { class: "faint" }, `${status.a.attachment} ↔ ${status.z.attachment}`),
    ),
  );
  const more = found.length > MOST_ROWS ? `${found.length - MOST_ROWS} more. Search to narrow the list.` : "";
  refill("list", [...rows, element("p", { class: "faint" }, found.length ? more : "No wires.")]);
}

/** @param {import("./model.js").Wire | undefined} wire */
function showDetail(wire) {
  part("detail").hidden = !wire;
  if (!wire) return;
  const { status } = wire;
  const circuits = status.circuits && `${status.circuits.up} of ${status.circuits.total} circuits up`;
  const nodes = Object.entries({ a: status.a, z: status.z }).flatMap(([name, end]) =>
    (end.nodes ?? []).map((node) => [
      name,
      node.node,
      node.role ?? "Unknown",
      String(node.label ?? ""),
      (node.remotes ?? []).map((remote) => `${remote.address} (${remote.role}, ${remote.label})`).join(", "),
      node.fault?.reason ?? "",
    ]),
  );
  part("detail").replaceChildren(
    element("h2", {}, `${wire.namespace}/${wire.name} `, element("span", { class: `toned ${status.state}` }, status.state)),
    element("p", { class: "faint" }, [wire.kind, status.encapsulation, circuits, wire.description].filter(Boolean).join(" · ")),
    ...status.conditions
      .filter(({ reason }) => reason !== "Up")
      .map(({ reason, message }) => element("p", {}, element("strong", {}, reason), ` ${message}`)),
    drawWire(status),
    table(["End", "Node", "Role", "Label", "Remote PEs", "Fault"], nodes),
  );
}

/** @param {import("./model.js").Entry[]} found */
function showOverview(found) {
  const down = [...edges.values()].flatMap(({ name, sessions }) =>
    sessions.filter(({ state }) => state !== "Established").map((one) => [name, one.name, one.address, one.lastError ?? ""]),
  );
  part("overview").replaceChildren(
    element("h2", {}, "Provider edges and tunnels"),
    ...drawTunnels(tunnelsOf(found)),
    ...(down.length ? [table(["Node", "Session that is down", "Address", "Cause"], down.slice(0, MOST_ROWS))] : []),
  );
}

function show() {
  redraw = 0;
  const matching = search(entries.values(), query.value, "");
  const found = choice.state ? search(matching, "", choice.state) : matching;
  const chosen = found.find(({ key }) => key === choice.key) ?? found[0];
  /** @param {string} state */
  const count = (state) => matching.filter(({ wire }) => wire.status.state === state).length;
  refill(
    "states",
    STATES.map((state) =>
      element("button", { class: state, value: state, "aria-pressed": state === choice.state }, `${count(state)} ${state}`),
    ),
  );
  showList(found, chosen?.key);
  showDetail(chosen?.wire);
  showOverview(found);
}

/** @param {string} id @param {(value: string) => void} choose */
function onChoice(id, choose) {
  part(id).addEventListener("click", ({ target }) => {
    const button = target instanceof Element && target.closest("button");
    if (!button) return;
    choose(button.value);
    show();
  });
}

onChoice("list", (key) => (choice.key = key));
onChoice("states", (state) => (choice.state = choice.state === state ? "" : state));
query.addEventListener("input", show);

export const changes = new EventSource("changes");
changes.addEventListener("open", () => {
  // The server starts again from the beginning.
  entries.clear();
  edges.clear();
  part("connection").textContent = "live";
  show();
});
changes.addEventListener("error", () => (part("connection").textContent = "disconnected: this may be out of date"));
changes.addEventListener("message", ({ data }) => {
  for (const { key, wire, node } of /** @type {import("./model.js").Change[]} */ (JSON.parse(data))) {
    if (wire) entries.set(key, entryOf(key, wire));
    else if (node) edges.set(key, node);
    else if (!entries.delete(key)) edges.delete(key);
  }
  redraw ||= setTimeout(show, entries.size > 1000 ? 500 : 100);
});
