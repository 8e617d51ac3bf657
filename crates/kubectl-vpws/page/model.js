// What the server sends, and what follows from it.

/**
 * @typedef {{address: string, label: number, role: string}} Remote
 * @typedef {{reason: string, message: string}} Finding
 * @typedef {{node: string, role?: string, label?: number, remotes?: Remote[], fault?: Finding}} EndNode
 * @typedef {{attachment: string, serviceId?: number, nodes?: EndNode[]}} End
 * @typedef {{state: string, encapsulation?: string, a: End, z: End, conditions: Finding[],
 *   circuits?: {up: number, total: number}}} Status
 * @typedef {{kind: string, namespace: string, name: string, description: string | null, status: Status}} Wire
 * @typedef {{name: string, address: string, state: string, lastError?: string}} Session
 * @typedef {{name: string, sessions: Session[]}} Edge
 * @typedef {{key: string, wire?: Wire, node?: Edge}} Change
 * @typedef {{key: string, wire: Wire, words: string}} Entry
 * @typedef {{name: string, role: string, label?: number}} Pe
 */

/** From the worst to the best. */
export const STATES = ["Down", "Degraded", "Unknown", "Up"];

/**
 * The PEs of an end. A router is known only by what the other end hears of it.
 * @param {End} end
 * @param {End} far
 * @returns {Pe[]}
 */
export function pesOf(end, far) {
  if (end.nodes) {
    return end.nodes.map(({ node, role, label, fault }) => ({
      name: node,
      label,
      role: role === undefined ? "Unknown" : fault && role === "Standby" ? "Down" : role,
    }));
  }
  const remotes = (far.nodes ?? []).flatMap((node) => node.remotes ?? []);
  return [...new Map(remotes.map(({ address, role, label }) => [address, { name: address, role, label }])).values()];
}

/**
 * @param {string} key
 * @param {Wire} wire
 * @returns {Entry}
 */
export function entryOf(key, wire) {
  const { a, z, conditions } = wire.status;
  const pes = [...pesOf(a, z), ...pesOf(z, a)].flatMap((pe) => [pe.name, pe.label]);
  const reasons = conditions.map((condition) => condition.reason);
  const words = [key, wire.description, a.attachment, z.attachment, ...pes, ...reasons].join(" ").toLowerCase();
  return { key, wire, words };
}

/**
 * The entries that have every word and the state, the worst first.
 * @param {Iterable<Entry>} entries
 * @param {string} query
 * @param {string} state
 * @returns {Entry[]}
 */
export function search(entries, query, state) {
  const words = query.toLowerCase().split(/\s+/);
  /** @param {Entry} entry */
  const rank = (entry) => STATES.indexOf(entry.wire.status.state);
  return [...entries]
    .filter((entry) => (!state || entry.wire.status.state === state) && words.every((word) => entry.words.includes(word)))
    .sort((one, other) => rank(one) - rank(other) || (one.key < other.key ? -1 : 1));
}

/**
 * The pairs of PEs that these wires join, each with its worst state. The busiest come first.
 * @param {Entry[]} entries sorted with the worst first
 * @returns {{from: string, to: string, state: string, wires: number}[]}
 */
export function tunnelsOf(entries) {
  const tunnels = new Map();
  for (const { a, z, state } of entries.map((entry) => entry.wire.status)) {
    const far = pesOf(z, a);
    for (const [from, to] of pesOf(a, z).flatMap((one) => far.map((other) => [one.name, other.name].sort()))) {
      const tunnel = tunnels.get(`${from} ${to}`) ?? { from, to, state, wires: 0 };
      tunnel.wires += 1;
      tunnels.set(`${from} ${to}`, tunnel);
    }
  }
  return [...tunnels.values()].sort((one, other) => other.wires - one.wires);
}
