// The voltage along every branch, now and without control.

import { linearAxis } from "./axes.js";
import { byId, changeDetector } from "./dom.js";
import { fixed, quantity } from "./format.js";
import { Plot } from "./plot.js";

export class Profile {
  #shown = null;
  #changed = changeDetector();

  constructor(feeder, tree) {
    Object.assign(this, { feeder, tree });
    this.plot = new Plot(byId("profile"), { left: 40, right: 60 }, () => this.#draw());
  }

  show(shown) {
    this.#shown = shown;
    const { voltage_pu, uncontrolled_pu } = shown.state.nodes;
    if (this.#changed(voltage_pu, uncontrolled_pu, shown.selected)) this.#draw();
  }

  #draw() {
    if (!this.#shown) return;
    const { plot, tree } = this;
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
    const up = linearAxis(Math.min(least, ...limits), Math.max(most, ...limits), room.up, {
      margin: 0.05,
      leastStep: 1e-4,
    });
    const decimals = Math.max(2, Math.ceil(-Math.log10(up.step) - 1e-9));
    const farthest = ohms.indexOf(Math.max(...ohms));
    plot.axes(
      linearAxis(0, ohms[farthest], room.across),
      (ohm) => quantity(ohm, "\u03a9", true),
      up,
      (pu) => fixed(pu, decimals),
    );
    for (const pu of limits)
      plot.curve("limit", `M${plot.left} ${plot.y(pu)}H${plot.right}`, "limit", pu);
    for (const [kind, name, pus] of [
      ["uncontrolled", "no control", nodes.uncontrolled_pu],
      ["actual", "now", nodes.voltage_pu],
    ]) {
      if (pus[0] == null) continue;
      const point = (node) => `${plot.x(ohms[node])} ${plot.y(pus[node])}`;
      const d = tree.parents
        .map((parent, node) => (node ? `M${point(parent)}L${point(node)}` : ""))
        .join("");
      plot.curve(kind, d, name, pus[farthest]);
    }
    if (nodes.voltage_pu[selected] != null) {
      plot.add("circle", {
        class: "spot",
        cx: plot.x(ohms[selected]),
        cy: plot.y(nodes.voltage_pu[selected]),
        r: 3.5,
      });
    }
    plot.finish();
  }
}
