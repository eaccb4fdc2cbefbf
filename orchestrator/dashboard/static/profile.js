// The voltage along every branch, now and without control.

import { linearAxis } from "./axes.js";
import { byId, changeDetector, setText } from "./dom.js";
import { fixed, quantity } from "./format.js";
import { Plot } from "./plot.js";

export class Profile {
  #shown = null;
  #changed = changeDetector();

  constructor(feeder, tree, unit) {
    Object.assign(this, { feeder, tree, unit });
    setText(byId("profile-title"), `Voltage profile, ${unit.name}`);
    this.plot = new Plot(byId("profile"), { left: 40, right: 60 }, () => this.#draw());
  }

  show(shown) {
    this.#shown = shown;
    const { voltage_pu, uncontrolled_pu } = shown.state.nodes;
    if (this.#changed(voltage_pu, uncontrolled_pu, shown.selected)) this.#draw();
  }

  #draw() {
    if (!this.#shown) return;
    const { plot, tree, unit } = this;
    const {
      state: { nodes },
      selected,
    } = this.#shown;
    const ohms = this.feeder.nodes.path_ohm;
    const room = plot.begin();
    const values = [...nodes.voltage_pu, ...nodes.uncontrolled_pu].filter((pu) => pu != null);
    if (!values.length) return plot.finish();
    const [least, most] = [Math.min(...values), Math.max(...values)];
    // A limit that is far off would flatten the profile.
    const reach = (most - least) / 2;
    const limits = (this.feeder.band_pu ?? []).filter(
      (pu) => pu >= least - reach && pu <= most + reach,
    );
    const ends = [Math.min(least, ...limits), Math.max(most, ...limits)];
    const up = linearAxis(...ends.map((pu) => pu * unit.perPu), room.up, {
      margin: 0.05,
      leastStep: 1e-4 * unit.perPu,
    });
    const decimals = Math.max(0, Math.ceil(-Math.log10(up.step) - 1e-9));
    const y = (pu) => plot.y(pu * unit.perPu);
    const farthest = ohms.indexOf(Math.max(...ohms));
    plot.axes(
      linearAxis(0, ohms[farthest], room.across),
      (ohm) => quantity(ohm, "\u03a9", true),
      up,
      (value) => fixed(value, decimals),
    );
    for (const pu of limits) plot.limit(pu * unit.perPu, unit.edge(pu));
    for (const [kind, name, pus] of [
      ["uncontrolled", "no control", nodes.uncontrolled_pu],
      ["actual", "now", nodes.voltage_pu],
    ]) {
      if (pus[0] == null) continue;
      const point = (node) => `${plot.x(ohms[node])} ${y(pus[node])}`;
      const d = tree.parents
        .map((parent, node) => (node ? `M${point(parent)}L${point(node)}` : ""))
        .join("");
      plot.curve(kind, d, name, pus[farthest] * unit.perPu);
    }
    if (nodes.voltage_pu[selected] != null) {
      plot.add("circle", {
        class: "spot",
        cx: plot.x(ohms[selected]),
        cy: y(nodes.voltage_pu[selected]),
        r: 3.5,
      });
    }
    plot.finish();
  }
}
