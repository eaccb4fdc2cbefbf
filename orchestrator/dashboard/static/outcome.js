// The answer: whether the limits hold, at what cost, and what would happen with no control.
// Over a profile, also the worst of the whole period.

import { assign, byId, changeDetector, html, setText } from "./dom.js";
import { fixed, percent, quantity } from "./format.js";
import { beyondLimits, extremesOf } from "./houses.js";

const MARKS = { good: "\u2713", warn: "!", bad: "\u2715" };

const kwh = (value) => quantity(1000 * value, "Wh");
const listed = (parts) => parts.filter(Boolean).join("; ");
const sum = (values) => values.reduce((total, value) => total + (value ?? 0), 0);
const ofTheSun = (unused, available) =>
  available ? `, ${percent(unused / available, 2)} of the sun` : "";

export class Outcome {
  #changed = changeDetector();

  constructor(feeder, unit, clock, live) {
    Object.assign(this, { feeder, unit, clock, live });
  }

  show({ state, last, history }) {
    const period = last.energy?.hours ? last.energy : null;
    const [tone, headline, ...sentences] =
      period && !this.live ? this.#ofPeriod(state, last, history) : this.#ofMoment(state, period);
    const [mark, head, text] = byId("outcome").children;
    assign(byId("outcome"), { "data-tone": tone });
    setText(mark, MARKS[tone] ?? "");
    setText(head, headline);
    setText(text, sentences.flatMap((words) => (words ? `${words}.` : [])).join(" "));
    // The live answer is of the moment, but a breach that has passed must not be lost from sight.
    const earlier = this.live && tone !== "bad" && period && this.#breaches(period, period.broken);
    byId("earlier-breach").hidden = !earlier;
    setText(byId("earlier-breach"), earlier ? `${MARKS.bad} Earlier: ${earlier}` : "");
    byId("period-card").hidden = !period;
    if (period && this.#changed(period, last.ended)) this.#listPeriod(period, last.ended);
  }

  #ofMoment(state, period) {
    const { nodes, unused_w, broken } = state;
    if (state.collapse) return ["bad", "The grid has no solution", state.collapse];
    if (state.loss_w == null) return [null, "No readings yet"];
    const curtailing = `Curtailing ${quantity(unused_w, "W")}`;
    const { uncontrolled_pu, uncontrolled_port_pu, uncontrolled_loading } = nodes;
    const idlePu = this.feeder.balanced ? uncontrolled_pu : uncontrolled_port_pu.flat();
    const rest = [
      unused_w >= 1
        ? curtailing + ofTheSun(unused_w, sum(nodes.available_w))
        : "Nothing is curtailed",
      this.#noControl(state, extremesOf(idlePu, uncontrolled_loading), "would hold too"),
    ];
    if (broken.length) return ["bad", "Limits broken", this.#breaches(state, broken), ...rest];
    if (!state.physics) return [null, "No fresh readings", "The physics server is down"];
    return [...this.#held(period ? "Within limits now" : "Within limits"), ...rest];
  }

  #ofPeriod(state, last, { totals, references }) {
    const { energy } = last;
    const idle = extremesOf(
      [...references.uncontrolled_min_pu, ...references.uncontrolled_max_pu],
      references.uncontrolled_loading,
    );
    const rest = [
      energy.unused_kwh
        ? `${kwh(energy.unused_kwh)} curtailed${ofTheSun(energy.unused_kwh, energy.available_kwh)}`
        : "Nothing was curtailed",
      this.#noControl(last, idle, "hold too, at the moments sampled"),
    ];
    // An old log has no worst loading, so the moment on show must speak for itself.
    const unknown = this.feeder.rated && energy.max_loading == null;
    const breaches = listed([
      totals.loss_w.includes(null) && "At times the grid had no solution",
      this.#breaches(energy, energy.broken),
      unknown && state.broken.includes("rating") && this.#breaches(state, ["rating"]),
    ]);
    if (breaches) return ["bad", "Limits broken", breaches, ...rest];
    if (unknown)
      return ["warn", "Limits known in part", "This run did not record its worst loading", ...rest];
    const whole = last.ended === "profile";
    return [...this.#held(`Limits held ${whole ? "throughout" : "as far as it ran"}`), ...rest];
  }

  /** A limit that the grid does not have is not said to hold. */
  #held(headline) {
    const { band_pu, rated } = this.feeder;
    if (!band_pu && !rated) return [null, "No limits are set"];
    return ["good", headline, !band_pu && "There is no band", !rated && "No line has a rating"];
  }

  #noControl({ algorithm, max_unbalance }, idle, otherwise) {
    const { band_pu, rated } = this.feeder;
    if (algorithm === "none" || idle.max_voltage_pu == null || !(band_pu || rated)) return null;
    const breaches = this.#breaches(idle, beyondLimits(this.feeder, idle));
    if (!breaches && max_unbalance != null) return null; // its unbalance is not known
    return `With no control${breaches ? ` it would reach ${breaches}` : ` the limits ${otherwise}`}`;
  }

  /** Each limit in `broken`, with the figure that breaks it and, if known, its place and time. */
  #breaches(figures, broken) {
    const { band_pu, loading_limit } = this.feeder;
    const { name, text, edge } = this.unit;
    // On a balanced grid the band holds at every bus, so the worst may not be the worst house's.
    const place = (pu, volts, at) => (text(pu) === fixed(volts, 1) ? this.#place(at) : "");
    const voltage = (pu, side, volts, at) =>
      `${text(pu, text(pu) === text(band_pu[side]) ? 2 : 0)} ${name}${place(pu, volts, at)}, ` +
      `${side ? "above" : "below"} the limit of ${edge(band_pu[side])}`;
    const f = figures;
    const words = {
      "high-voltage": () => voltage(f.max_voltage_pu, 1, f.max_load_v, f.max_load_at),
      "low-voltage": () => voltage(f.min_voltage_pu, 0, f.min_load_v, f.min_load_at),
      rating: () =>
        `${percent(f.max_loading, 1)} of a rating${this.#place(f.max_loading_at)}` +
        (loading_limit === 1 ? "" : `, above ${percent(loading_limit, 0)}`),
      unbalance: () => `${percent(f.max_unbalance, 2)} unbalance, above its limit`,
    };
    return listed(broken.map((limit) => words[limit]()));
  }

  #place(at) {
    const parts = [at?.node, at?.time_s != null && this.clock.stamp(at.time_s)].filter(Boolean);
    return parts.length ? ` (${parts.join(", ")})` : "";
  }

  #listPeriod(energy, ended) {
    const { unit } = this;
    const broke = (limit) => energy.broken.includes(limit);
    // An old log has the extremes only per unit.
    const volts = (value, at, pu) =>
      value == null
        ? pu != null && `${unit.text(pu)} ${unit.name}`
        : `${fixed(value, 1)} V${this.#place(at)}`;
    const { max_loading, worst_house, jain_index, unused_kwh } = energy;
    const rows = [
      [
        "Highest voltage",
        volts(energy.max_load_v, energy.max_load_at, energy.max_voltage_pu),
        broke("high-voltage"),
      ],
      ["Highest 10 minutes", volts(energy.max_10min_v, energy.max_10min_at)],
      [
        "Lowest voltage",
        volts(energy.min_load_v, energy.min_load_at, energy.min_voltage_pu),
        broke("low-voltage"),
      ],
      [
        "Highest loading",
        max_loading && percent(max_loading, 1) + this.#place(energy.max_loading_at),
        broke("rating"),
      ],
      ["Out of band", hours(energy.house_hours_out_of_band, "house-hours")],
      ["Overloaded", hours(energy.overload_hours, "hours")],
      ["Lost in lines", kwh(energy.lost_kwh)],
      ["Curtailed", kwh(unused_kwh) + ofTheSun(unused_kwh, energy.available_kwh)],
      [
        "Worst house",
        worst_house && `${worst_house} lost ${percent(energy.worst_house_share, 2)} of its sun`,
      ],
      ["Jain's fairness index", jain_index != null && `${fixed(jain_index, 4)} (1 is even)`],
    ].filter(([, text]) => text);
    setText(byId("period-title"), ended === "profile" ? "The whole period" : "The period so far");
    byId("period").replaceChildren(
      ...rows.flatMap(([name, text, bad]) => [
        html("dt", {}, name),
        html("dd", { "data-tone": bad ? "bad" : null }, bad ? `${MARKS.bad} ${text}` : text),
      ]),
    );
  }
}

const hours = (value, unit) => value && `${Number(value.toPrecision(3))} ${unit}`;
