// The voltage across every house of a street against the band, now and without control.

import { linearAxis } from "./axes.js";
import { byId, changeDetector, setText, svg } from "./dom.js";
import { fixed, quantity } from "./format.js";
import { nearEdges, outsideBand, phaseOf } from "./houses.js";
import { Plot } from "./plot.js";

// The phases differ in shape, which leaves colour to say whether a house is in band.
const MARKS = {
  a: "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
  b: "m-2.6-2.6h5.2v5.2h-5.2Z",
  c: "m0-3.6l3.4 6h-6.8Z",
  other: "m0-3.6l3.6 3.6l-3.6 3.6l-3.6-3.6Z",
};

export class HouseVoltages {
  #shown = null;
  #changed = changeDetector();

  constructor(feeder, scales, unit, select) {
    Object.assign(this, { feeder, scales, unit });
    this.houses = [...feeder.nodes.ports.keys()].filter((node) => feeder.nodes.ports[node]);
    setText(byId("profile-title"), `Houses, ${unit.name}`);
    setText(byId("profile-hint"), "by resistance; \u25cf a \u25a0 b \u25b2 c");
    // The pointer changes nothing here, so a dot outlasts a click.
    this.plot = new Plot(byId("profile"), { left: 36, right: 60 }, () => this.#draw(), false);
    byId("profile").onclick = ({ target }) => {
      if (target.dataset.house) select(Number(target.dataset.house));
    };
  }

  show(shown) {
    this.#shown = shown;
    const { nodes, broken } = shown.state;
    if (this.#changed(nodes.port_pu, nodes.uncontrolled_port_pu, broken, shown.selected))
      this.#draw();
  }

  #draw() {
    if (!this.#shown) return;
    const { plot, unit, houses } = this;
    const { id, ports, path_ohm } = this.feeder.nodes;
    const { port_pu, uncontrolled_port_pu } = this.#shown.state.nodes;
    const room = plot.begin();
    const [least, most] = this.scales.seenPu;
    if (!(least <= most)) return plot.finish();
    const limits = nearEdges(this.feeder, least, most);
    const [low, high] = [Math.min(least, ...limits), Math.max(most, ...limits)];
    const up = linearAxis(low * unit.perPu, high * unit.perPu, room.up, { margin: 0.05 });
    const ohms = houses.map((node) => path_ohm[node]);
    plot.axes(
      linearAxis(Math.min(...ohms), Math.max(...ohms), room.across, { margin: 0.03 }),
      (ohm) => quantity(ohm, "\u03a9", true),
      up,
      (value) => fixed(value, Math.max(Math.ceil(-Math.log10(up.step) - 1e-9), 0)),
    );
    const y = (pu) => plot.y(pu * unit.perPu);
    for (const pu of limits) plot.limit(pu * unit.perPu, unit.edge(pu));

    const each = (column) =>
      houses.flatMap((node) =>
        (column[node] ?? []).map((pu, i) => ({ node, pu, port: ports[node][i] })),
      );
    const at = ({ node, pu }) => `M${plot.x(path_ohm[node])} ${y(pu)}`;
    const [idle, now] = [each(uncontrolled_port_pu), each(port_pu)];
    const farthestFromMiddle = (dots) => {
      const [lowPu, highPu] = this.feeder.band_pu ?? [1, 1];
      const middle = (lowPu + highPu) / 2;
      return dots.reduce((a, b) => (Math.abs(b.pu - middle) > Math.abs(a.pu - middle) ? b : a)).pu;
    };
    if (idle.length) {
      const d = idle.map((dot) => `${at(dot)}m-2.5 0h5`).join("");
      plot.curve("uncontrolled dashes", d, "no control", farthestFromMiddle(idle) * unit.perPu);
    }
    const outside = outsideBand(this.feeder, this.#shown.state);
    for (const dot of now) {
      const d = at(dot) + MARKS[phaseOf(dot.port) ?? "other"];
      plot.add(
        "path",
        { class: outside[dot.node] ? "house over" : "house", d, "data-house": dot.node },
        svg("title", {}, `${id[dot.node]}, ${dot.port}: ${unit.text(dot.pu)} ${unit.name}`),
      );
    }
    for (const { node, pu } of now.filter((dot) => dot.node === this.#shown.selected))
      plot.add("circle", { class: "selection", cx: plot.x(path_ohm[node]), cy: y(pu), r: 6 });
    plot.finish();
  }
}
