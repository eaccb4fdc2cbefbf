// Voltage and loading against their limits, and power, over time or over control steps.

import { lastAtOrBefore, linearAxis, logAxis } from "./axes.js";
import { byId, changeDetector, setText } from "./dom.js";
import { moment, percent, quantity, timeTick, whole } from "./format.js";
import { nearEdges } from "./houses.js";
import { Plot, timeKey } from "./plot.js";

// A curve's values are a column of the history: of this run's totals, or of the references.
const total = (column, name, kind = "actual") => ({ table: "totals", column, name, kind });
const reference = (column, name, kind) => ({ table: "references", column, name, kind });
const idle = (column, name = "no control") => reference(column, name, "uncontrolled");

const VOLTAGE = [
  idle("uncontrolled_max_pu"),
  idle("uncontrolled_min_pu", null),
  total("max_voltage_pu", "highest"),
  total("min_voltage_pu", "lowest"),
];
const LOADING = [idle("uncontrolled_loading"), total("max_loading", "this run")];
const POWERS = {
  Curtailed: [total("unused_w", "this run"), reference("optimal_unused_w", "optimum", "optimal")],
  Loss: [
    idle("uncontrolled_w"),
    reference("elc_w", "ELC", "elc"),
    total("loss_w", "this run"),
    reference("optimal_w", "optimum", "optimal"),
  ],
  "PCC supplies": [total("pcc_w", "P (W)"), total("pcc_var", "Q (var)", "reactive")],
};
const MINUTE_S = 60;
const UNTIL = { time_s: "until_s", step: "until_step" };
const LEAST_TOP_W = 10; // the height of an axis on which all is zero

export class Trends {
  #shown = null;
  #changed = changeDetector();
  #axis = "run";
  #log = true;

  /** `seek`, in a report, moves to the first state whose `time_s` or `step` has some value. */
  constructor(feeder, unit, clock, seek) {
    Object.assign(this, { feeder, unit, clock });
    this.plots = ["voltage", "loading", "power"].map(
      (id) => new Plot(byId(id), { left: 48, right: 62 }, () => this.#draw()),
    );
    setText(byId("voltage-title"), `Voltage, ${unit.name}`);
    byId("loading-card").hidden = !feeder.rated;
    byId("power-kind").value = feeder.control === "curtail" ? "Curtailed" : "Loss";
    byId("power-kind").onchange = () => this.#draw();
    // The direct engine has only the profile's clock, or else only steps.
    byId("axis").hidden = !!feeder.direct;
    if (feeder.direct && !clock) this.#axis = "steps";
    const choices = [...byId("axis").children];
    for (const choice of choices) {
      choice.onclick = () => {
        this.#axis = choice.value;
        for (const other of choices) other.ariaPressed = other === choice;
        this.#draw();
      };
    }
    byId("log").onclick = () => {
      byId("log").ariaPressed = this.#log = !this.#log;
      this.#draw();
    };
    for (const plot of seek ? this.plots : []) {
      plot.element.classList.add("seekable");
      // Not on click: the drawing is replaced between the press and the release.
      plot.element.onpointerdown = () => plot.pointed != null && seek(plot.pointed, this.#key);
    }
  }

  get #key() {
    return this.#axis === "steps" ? "step" : "time_s";
  }

  show(shown) {
    this.#shown = shown;
    if (this.#changed(timeKey(shown))) this.#draw();
  }

  #range() {
    const { history, state, last } = this.#shown;
    if (this.#axis === "steps") {
      // Once the grid has settled, further steps would only squeeze the part that matters.
      return [0, Math.max(Math.min(last.step, 1.25 * (history.totals.step.at(-1) ?? 0) + 1), 1)];
    }
    const start = history.totals.time_s[0] ?? 0;
    if (this.#axis === "run") return [start, last.time_s];
    const end = Math.min(state.time_s + MINUTE_S / 2, last.time_s);
    return [Math.max(start, end - MINUTE_S), end];
  }

  #draw() {
    if (!this.#shown) return;
    const { feeder, unit } = this;
    const [voltage, loading, power] = this.plots;
    this.#drawCurves(voltage, VOLTAGE, {
      scale: unit.perPu,
      limits: (least, most) => nearEdges(feeder, least, most).map((pu) => [pu, unit.edge(pu)]),
      tick: String,
      text: (pu) => `${unit.text(pu)} ${unit.name}`,
    });
    if (feeder.rated)
      this.#drawCurves(loading, LOADING, {
        scale: 100,
        spanned: [0],
        limits: () => [[feeder.loading_limit, "limit"]],
        tick: (value) => `${value}%`,
        text: (share) => percent(share, 1),
      });
    const kind = byId("power-kind").value;
    const watts = kind === "PCC supplies" ? "" : "W";
    setText(byId("power-title"), kind);
    byId("log").hidden = kind !== "Loss";
    this.#drawCurves(power, POWERS[kind], {
      log: kind === "Loss" && this.#log,
      spanned: [0, LEAST_TOP_W],
      tick: (value) => quantity(value, watts, true),
      text: (value) => quantity(value, watts),
    });
  }

  /** The vertical axis is in `scale` times the curves' unit, and takes in `spanned` and `limits`. */
  #drawCurves(plot, curves, { scale = 1, spanned = [], limits = () => [], log, tick, text }) {
    const { history, state, last } = this.#shown;
    const key = this.#key;
    const [start, end] = this.#range();
    const room = plot.begin();
    const visible = curves.map(({ table, column }) => {
      const xs = history[table][key];
      // Of the points up to the start only the last matters, unless they all lie on it.
      const first = xs[0] === start ? 0 : Math.max(lastAtOrBefore(xs, start), 0);
      const after = lastAtOrBefore(xs, end) + 1;
      const part = (name) => history[table][name]?.slice(first, after);
      // A total holds until the next one. A reference holds only until the loads change.
      const untils = part(UNTIL[key]) ?? [...part(key).slice(1), null];
      return { xs: part(key), ys: part(column).map((y) => y && y * scale), untils };
    });
    const values = visible.flatMap(({ ys }) => ys).filter((y) => y != null);
    if (!values.length) {
      plot.add("text", { x: plot.left, y: plot.bottom / 2 }, "No readings yet");
      return plot.finish();
    }
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const lines = limits(least / scale, most / scale).map(([at, name]) => [at * scale, name]);
    const ends = [least, most, ...spanned, ...lines.map(([at]) => at)];
    const up =
      log && most > 0
        ? logAxis(least, most, room.up)
        : linearAxis(Math.min(...ends), Math.max(...ends), room.up, { margin: 0.05 });
    const across = linearAxis(start, end, room.across, {
      margin: 0.012,
      leastStep: key === "step" ? 1 : 0,
    });
    const byClock = this.clock && key === "time_s" && last.profile_origin_s != null;
    const plain = key === "step" ? whole : timeTick(across);
    plot.axes(across, byClock ? this.clock.retick(across, room.across, last) : plain, up, tick);
    for (const line of lines) plot.limit(...line);
    if (key === "time_s") markFaults(plot, history.timeline, start, end);
    for (const [i, { kind, name }] of curves.entries()) {
      const endValue = name && visible[i].ys.at(-1);
      plot.curve(kind, staircase(plot, visible[i], start, end), name, endValue);
    }
    if (state !== last && state[key] <= end) plot.cursor(state[key]);
    if (plot.pointed != null) {
      const at = key === "step" ? Math.round(plot.pointed) : plot.pointed;
      const readings = curves.flatMap(({ name }, i) => {
        const value = valueAt(visible[i], at);
        return name && value != null ? `${name} ${text(value / scale)}` : [];
      });
      const time = byClock ? this.clock.stamp(this.clock.profileS(at, last)) : moment(at);
      plot.readout(at, [key === "step" ? `step ${whole(at)}` : time, ...readings]);
    }
    plot.finish();
  }
}

function valueAt({ xs, ys, untils }, x) {
  const i = lastAtOrBefore(xs, x);
  return x < (untils[i] ?? Infinity) ? ys[i] : null;
}

/** Each value is level while it holds, and joined straight to the next. An unknown one is a gap. */
function staircase(plot, { xs, ys, untils }, start, end) {
  return ys
    .map((y, i) => {
      if (y == null) return "";
      const from = `${plot.x(Math.max(xs[i], start))} ${plot.y(y)}`;
      return `${ys[i - 1] == null ? "M" : "L"}${from}H${plot.x(untils[i] ?? end)}`;
    })
    .join("");
}

function markFaults(plot, timeline, start, end) {
  let faults = "";
  let outages = "";
  for (const { kind, time_s, length_s } of timeline) {
    if (time_s < start || time_s > end) continue;
    if (kind === "fault") faults += `M${plot.x(time_s)} ${plot.top - 1}l-3.5-6h7Z`;
    if (kind === "recovery" && length_s) {
      outages += `M${plot.x(time_s - length_s)} ${plot.top}H${plot.x(time_s)}V${plot.bottom}H${plot.x(time_s - length_s)}Z`;
    }
  }
  plot.add("path", { class: "outage", d: outages });
  plot.add("path", { class: "fault-mark", d: faults });
}
