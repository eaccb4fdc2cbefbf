// The selected node's readings, setpoint, limits and link counters.

import { assign, byId, html, setText } from "./dom.js";
import { UNKNOWN, fixed, percent, power, quantity, whole } from "./format.js";
import { ringLetter } from "./scales.js";

const STATUSES = {
  up: ["up", null],
  starting: ["starting", null],
  passive: ["no modem", null],
  paused: ["paused", "warn"],
  silent: ["silent", "warn"],
  dead: ["dead", "bad"],
};

/** In how many of its two directions the link to a node's parent is cut. */
export function cutWays(state, feeder, node) {
  const ends = [feeder.nodes.id[node], feeder.nodes.parent[node]];
  return state.cuts.filter((cut) => cut.every((name) => ends.includes(name))).length;
}

const row = (columns, node) =>
  Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[node]]));

function limits({ rating_va, available_w }) {
  const parts = [];
  if (rating_va != null) parts.push(`${quantity(rating_va, "VA")} rated`);
  if (available_w != null) parts.push(`${quantity(available_w, "W")} available`);
  return parts.join(", ") || "none";
}

function readings(node, ways, direct) {
  const solved = node.voltage_pu != null;
  const rows = [
    [
      "Voltage",
      solved
        ? `${fixed(node.voltage_pu, 4)} pu, ${fixed(node.voltage_v, 1)} V, ${fixed(node.angle_deg, 2)}\u00b0`
        : UNKNOWN,
    ],
  ];
  if (node.ports) {
    const across = (port, i) => (solved ? `${port} ${fixed(node.port_pu[i], 4)} pu` : port);
    rows.push(["Across", node.ports.map(across).join(", ")]);
  }
  if (node.parent == null) rows.push(["Current", quantity(node.current_a, "A")]);
  else rows.push(["Load", power(node.load_w, node.load_var)]);
  if (node.generator)
    rows.push(["Setpoint", power(node.p_w, node.q_var)], ["Limits", limits(node)]);
  if (node.unused_w) {
    const share = percent(node.unused_w / (node.unused_w + node.p_w));
    rows.push(["Curtailed", `${quantity(node.unused_w, "W")}, ${share}`]);
  }
  if (node.parent != null) {
    const loading = node.loading == null ? "" : ` (${percent(node.loading, 1)})`;
    rows.push([
      node.transformer ? "Transformer" : "Line",
      solved
        ? `${quantity(node.current_a, "A")}${loading}, ${quantity(node.line_loss_w, "W")} lost`
        : UNKNOWN,
    ]);
  }
  const notices = node.notices.map((text) => ["Notice", text]);
  if (direct) return [...rows, ...notices];
  if (node.parent != null)
    rows.push(["Link", `to ${node.parent}, ${["intact", "cut one way", "cut"][ways]}`]);
  if (node.agent)
    rows.push(["Neighbours", (node.status !== "dead" && node.neighbours.join(", ")) || "none"]);
  if (node.agent && node.frames_sent == null) rows.push(["Counters", "none reported"]);
  else if (node.agent) {
    rows.push(
      ["Sent", `${whole(node.frames_sent)} frames, ${quantity(node.bytes_sent, "B")}`],
      ["Received", `${whole(node.frames_received)} frames, ${whole(node.malformed)} malformed`],
      ["Retries", whole(node.retries)],
    );
  }
  return [...rows, ...notices];
}

export class Inspector {
  constructor(feeder, select) {
    this.feeder = feeder;
    const list = byId("node");
    list.append(...feeder.nodes.id.map((id, node) => html("option", { value: node }, id)));
    list.onchange = () => select(list.value === "" ? null : Number(list.value));
  }

  show({ state, slots, selected }) {
    // Writing even the same value would disturb a list that is open.
    if (selected !== this.selected) byId("node").value = selected ?? "";
    this.selected = selected;
    byId("node-hint").hidden = selected != null;
    const table = byId("readings");
    if (selected == null) {
      setText(byId("node-status"), "");
      return table.replaceChildren();
    }
    const node = { ...row(this.feeder.nodes, selected), ...row(state.nodes, selected) };
    const ring =
      node.status === "up" ? state.rings.findIndex(({ members }) => members.includes(node.id)) : -1;
    const [status, tone] = this.feeder.direct ? ["", null] : STATUSES[node.status];
    setText(byId("node-status"), ring < 0 ? status : `up, in ring ${ringLetter(slots[ring])}`);
    assign(byId("node-status"), { "data-tone": tone });
    const texts = readings(node, cutWays(state, this.feeder, selected), this.feeder.direct).flat();
    if (table.children.length !== texts.length)
      table.replaceChildren(...texts.map((_, i) => html(i % 2 ? "dd" : "dt")));
    for (const [i, text] of texts.entries()) setText(table.children[i], text);
  }
}
