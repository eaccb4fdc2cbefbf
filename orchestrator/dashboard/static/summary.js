// The headline: what is running, what condition it is in, and its main figures.

import { assign, byId, html, setText } from "./dom.js";
import { UNKNOWN, count, duration, percent, quantity, whole } from "./format.js";
import { outsideBand } from "./houses.js";

export function showCondition(text, tone) {
  setText(byId("condition"), text);
  assign(byId("condition"), { "data-tone": tone });
}

/** Never green: that a ring runs well does not mean that the limits hold. */
function condition(state, last, { direct, profile }) {
  const { ended } = last;
  if (ended?.startsWith("gave up")) return [`G${ended.slice(1)}`, "bad"];
  if (ended === "failed") return ["The observer failed", "bad"];
  if (state.collapse) return ["The grid has no solution", "bad"];
  if (state.round && !direct) {
    if (!state.nodes.status.includes("up")) return ["No agent is running", "bad"];
    if (!state.settled) return ["Recovering", "warn"];
    if (!state.physics && state.loss_w != null) return ["Physics server down", "bad"];
  }
  if (ended === "stopped") return ["Stopped", null];
  if (ended && direct && profile && !last.converged) return ["Some rows did not settle", "warn"];
  if (ended) return [state === last && ended === "converged" ? "Converged" : "Finished", null];
  if (!state.round) return ["Starting", null];
  return [state.converged ? "Converged" : "Converging", null];
}

function againstNoControl(loss, uncontrolled) {
  if (loss == null || !uncontrolled) return "";
  const change = loss / uncontrolled - 1;
  if (Math.abs(change) < 5e-4) return "as with no control";
  return `${percent(Math.abs(change))} ${change < 0 ? "below" : "above"} no control`;
}

function againstOptimum(cost, optimum) {
  if (cost == null || optimum == null || optimum < 1e-3) return "";
  const excess = cost / optimum - 1;
  if (Math.abs(excess) < 5e-4) return "reached";
  if (excess >= 1) return `loss is ${(excess + 1).toFixed(1)} times this`;
  return `loss is ${percent(Math.abs(excess))} ${excess > 0 ? "above" : "below"}`;
}

/** The references for a state's own loads. Those of other loads are never shown in their place. */
function referencesOf(state, references) {
  const row = references.grid_version.lastIndexOf(state.grid_version);
  if (row < 0) return null;
  return Object.fromEntries(Object.entries(references).map(([key, values]) => [key, values[row]]));
}

export class Summary {
  #cells = new Map();

  constructor(feeder, title, unit, clock, live) {
    Object.assign(this, { feeder, title, unit, clock, live });
  }

  show({ state, last, history }) {
    const { nodes, control, balanced, rated, direct } = this.feeder;
    const many = (column, noun) => count(column.filter(Boolean).length, noun);
    const size = balanced ? count(nodes.id.length - 1, "node") : many(nodes.house, "house");
    const facts = [
      this.title,
      `${size}, ${many(nodes.generator, "generator")}`,
      `${state.algorithm}, control ${control}`,
    ];
    if (!direct) facts.push(`links ${state.link}`);
    if (state.estimated) facts.push("grid estimated from the agents' readings");
    setText(byId("subtitle"), facts.join("\u2002\u00b7\u2002"));
    showCondition(...condition(state, last, this.feeder));

    const references = referencesOf(state, history.references);
    const up = state.nodes.status.filter((status) => status === "up").length;
    const { line, loss_w, pcc_w, pcc_var } = state;
    this.#fill("Time", this.clock && this.#time(state));
    this.#fill("Voltage", this.#voltage(state));
    this.#fill("Highest loading", rated && this.#loading(state));
    // Holding a limit takes current, so under curtailment a loss above no control's is no failure.
    const curtails = control === "curtail";
    const beside = (watts, best) => [
      quantity(watts, "W"),
      best != null && `optimum ${quantity(best, "W")}`,
    ];
    this.#fill("Curtailed", curtails && beside(state.unused_w, references?.optimal_unused_w));
    this.#fill(
      "Loss",
      curtails
        ? beside(loss_w, references?.optimal_w)
        : [quantity(loss_w, "W"), againstNoControl(loss_w, references?.uncontrolled_w)],
    );
    this.#fill("Least possible loss", !curtails && this.#optimum(state, references));
    this.#fill("PCC supplies", [
      quantity(pcc_w, "W"),
      pcc_w != null && `and ${quantity(pcc_var, "var")}`,
    ]);
    const agents = `${whole(up)} of ${many(nodes.agent, "agent")} up`;
    this.#fill("Rings", !direct && [whole(state.rings.length), agents]);
    this.#fill("Round", [whole(state.round), count(state.step, "step")]);
    this.#fill("Line busy", line && [percent(line.busy), `${whole(line.contended)} contended`]);
  }

  /** A figure is a value, a note and a tone. A cell with no figure is hidden. */
  #fill(title, figure) {
    if (!this.#cells.has(title)) {
      const parts = [html("dd", { class: "value" }), html("dd", { class: "note" })];
      this.#cells.set(title, html("div", {}, html("dt", {}, title), ...parts));
      byId("summary").append(this.#cells.get(title));
    }
    const cell = this.#cells.get(title);
    cell.hidden = !figure;
    if (!figure) return;
    const [, value, note] = cell.children;
    setText(value, figure[0]);
    setText(note, figure[1] || "\u00a0");
    assign(value, { "data-tone": figure[2] });
    // A cell's share of the row only grows, so that the figures do not shift about.
    const letters = Math.max(title.length, 1.7 * figure[0].length, note.textContent.length) + 6;
    cell.style.flexGrow = Math.max(Number(cell.style.flexGrow), letters);
  }

  #time(state) {
    const { clock } = this;
    const going = this.live && state.profile_origin_s != null && !state.ended;
    const notes = [clock.day(state.profile_s), going && `${duration(clock.leftS(state))} left`];
    return [clock.time(state.profile_s), notes.filter(Boolean).join(", ")];
  }

  #optimum({ loss_w }, references) {
    if (!references) return [UNKNOWN, "not known for these loads"];
    return [quantity(references.optimal_w, "W"), againstOptimum(loss_w, references.optimal_w)];
  }

  #loading({ max_loading, max_loading_at, broken }) {
    if (max_loading == null) return [UNKNOWN];
    const over = broken.includes("rating");
    const where = max_loading_at ? `at ${max_loading_at.node}` : "of a rating";
    return [percent(max_loading, 1), over ? `overload ${where}` : where, over ? "bad" : null];
  }

  #voltage(state) {
    const { band_pu } = this.feeder;
    const { name, text, edge } = this.unit;
    if (state.loss_w == null) return [UNKNOWN, "lowest to highest"];
    const outside = state.broken.some((limit) => limit.endsWith("voltage"));
    const ends = [state.min_voltage_pu, state.max_voltage_pu];
    // A slight excess would otherwise read as the band's own edge.
    const slight = outside && ends.some((pu, side) => text(pu) === text(band_pu[side]));
    const range = `${ends.map((pu) => text(pu, slight ? 1 : 0)).join("\u2013")} ${name}`;
    if (!band_pu) return [range, "lowest to highest"];
    const band = `${Number(text(band_pu[0]))}\u2013${edge(band_pu[1])}`;
    if (!outside) return [range, `within ${band}`];
    const nodes = outsideBand(this.feeder, state).filter(Boolean).length;
    return [range, `${nodes ? `${whole(nodes)} ` : ""}outside ${band}`, "bad"];
  }
}
