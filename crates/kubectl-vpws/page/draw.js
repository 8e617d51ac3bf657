// Builds elements. Text only ever becomes text nodes, so markup in it stays text.

import { pesOf } from "./model.js";

/** @typedef {{x: number, y: number}} Point */

const SVG_TAGS = new Set(["svg", "g", "rect", "line", "text"]);
const WIDTH = 800;
const MOST_PES = 16;

/**
 * @param {string} tag
 * @param {Record<string, string | number | boolean>} attributes
 * @param {...(Node | string)} children
 * @returns {Element}
 */
export function element(tag, attributes = {}, ...children) {
  const made = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

/**
 * @param {Point} at
 * @param {string} title
 * @param {string} caption
 * @param {string} tone
 */
function box({ x, y }, title, caption, tone) {
  const short = title.length > 19 ? `${title.slice(0, 18)}…` : title;
  return element(
    "g",
    { class: tone, "data-name": title },
    element("rect", { x: x - 70, y: y - 22, width: 140, height: 44, rx: 7 }),
    element("text", { x, y: y - 7 }, short),
    element("text", { x, y: y + 10, class: "caption" }, caption),
  );
}

/**
 * @param {Point} from
 * @param {Point} to
 * @param {string} tone
 */
function line(from, to, tone) {
  return element("line", { x1: from.x, y1: from.y, x2: to.x, y2: to.y, class: tone });
}

/**
 * @param {number} height
 * @param {string} label
 * @param {Element[]} parts
 */
function canvas(height, label, parts) {
  return element("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": label }, ...parts);
}

/**
 * One wire: its ends, their PEs, and the tunnels between them.
 * @param {import("./model.js").Status} status
 */
export function drawWire({ a, z, state }) {
  const sides = [pesOf(a, z), pesOf(z, a)].map((pes) => pes.slice(0, 8));
  const height = 64 * Math.max(1, ...sides.map((pes) => pes.length)) + 8;
  const [near, far] = sides.map((pes, side) =>
    pes.map((pe, index) => ({ ...pe, x: side ? 535 : 265, y: height / 2 + 64 * (index - (pes.length - 1) / 2) })),
  );
  const ends = [72, WIDTH - 72].map((x) => ({ x, y: height / 2 }));
  /** @param {string[]} roles */
  const weakest = (roles) =>
    ["Down", "Unknown", "Standby", "Backup"].find((role) => roles.includes(role)) ?? (state === "Down" ? "Down" : "Up");
  /** @param {Point} at @param {number} by */
  const shifted = ({ x, y }, by) => ({ x: x + by, y });
  return canvas(height, "The wire", [
    ...near.flatMap((one) => far.map((other) => line(shifted(one, 70), shifted(other, -70), weakest([one.role, other.role])))),
    ...near.map((pe) => line(shifted(ends[0], 70), shifted(pe, -70), pe.role)),
    ...far.map((pe) => line(shifted(ends[1], -70), shifted(pe, 70), pe.role)),
    ...[a, z].map((end, side) => box(ends[side], end.attachment, side ? "end z" : "end a", "")),
    ...[...near, ...far].map((pe) => box(pe, pe.name, pe.label ? `${pe.role} · ${pe.label}` : pe.role, pe.role)),
  ]);
}

/**
 * The busiest PEs on a ring, with their tunnels.
 * @param {ReturnType<typeof import("./model.js").tunnelsOf>} tunnels
 */
export function drawTunnels(tunnels) {
  const all = [...new Set(tunnels.flatMap(({ from, to }) => [from, to]))];
  const names = all.slice(0, MOST_PES).sort();
  const height = names.length > 6 ? 460 : names.length > 2 ? 250 : 70;
  /** @param {string} name */
  const place = (name) => {
    const angle = (2 * Math.PI * names.indexOf(name)) / names.length + (names.length > 2 ? Math.PI / 2 : 0);
    return { x: WIDTH / 2 - 320 * Math.cos(angle), y: height / 2 - (height / 2 - 28) * Math.sin(angle) };
  };
  /** @param {number} count */
  const wires = (count) => `${count} ${count === 1 ? "wire" : "wires"}`;
  const shown = tunnels.filter(({ from, to }) => from !== to && names.includes(from) && names.includes(to));
  const captions = shown.slice(0, 12).map(({ from, to, state, wires: count }) => {
    const [one, other] = [place(from), place(to)];
    return element("text", { x: (one.x + other.x) / 2, y: (one.y + other.y) / 2, class: `caption ${state}` }, wires(count));
  });
  /** @param {string} name */
  const load = (name) => tunnels.filter(({ from, to }) => from === name || to === name).length;
  const drawing = canvas(height, "Tunnels", [
    ...shown.map(({ from, to, state }) => line(place(from), place(to), state)),
    ...captions,
    ...names.map((name) => box(place(name), name, `${load(name)} ${load(name) === 1 ? "tunnel" : "tunnels"}`, "")),
  ]);
  const note = `The ${MOST_PES} busiest of ${all.length} PEs. Search to see others.`;
  return all.length > MOST_PES ? [drawing, element("p", { class: "faint" }, note)] : [drawing];
}
