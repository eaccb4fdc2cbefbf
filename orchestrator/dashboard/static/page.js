// All the views of one run, and the selection that they share.

import { Clock } from "./clock.js";
import { Diagram } from "./diagram.js";
import { HouseVoltages } from "./house-voltages.js";
import { voltageUnit } from "./houses.js";
import { Inspector } from "./inspector.js";
import { dropSharedPrefix } from "./labels.js";
import { Legend } from "./legend.js";
import { Outcome } from "./outcome.js";
import { Profile } from "./profile.js";
import { FlowScales } from "./scales.js";
import { Summary } from "./summary.js";
import { Timeline } from "./timeline.js";
import { Tree } from "./tree.js";
import { Trends } from "./trends.js";
import { Warnings } from "./warnings.js";

export class Page {
  #moment = null;
  #selected = null;

  /** `seek` is given only where time can be moved, as in a report. */
  constructor(feeder, title, seek = null) {
    const tree = new Tree(feeder.nodes);
    const { prefix, labels } = dropSharedPrefix(tree.ids);
    const [unit, clock] = [voltageUnit(feeder), feeder.profile && new Clock(feeder.profile)];
    this.clock = clock;
    this.scales = new FlowScales(feeder, unit);
    const select = (node) => {
      this.#selected = node;
      if (this.#moment) this.show(this.#moment);
    };
    this.views = [
      new Outcome(feeder, unit, clock, !seek),
      new Summary(feeder, title, unit, clock, !seek),
      new Warnings(),
      new Legend(feeder, tree, prefix, this.scales, unit),
      new Diagram(feeder, tree, labels, this.scales, select),
      new Inspector(feeder, select),
      new Timeline((entry) => {
        seek?.(entry.time_s);
        if (entry.node != null) select(tree.index.get(entry.node));
      }),
      new Trends(feeder, unit, clock, seek),
      feeder.balanced
        ? new Profile(feeder, tree, unit)
        : new HouseVoltages(feeder, this.scales, unit, select),
    ];
  }

  /**
   * A moment has the `state` to show, its rings' `slots`, the run's `last` state and `history`, and
   * `glideMs`, the time that the tokens may take to get where they now are.
   */
  show(moment) {
    this.#moment = moment;
    this.scales.cover(moment.state.nodes);
    this.scales.follow(moment.state.nodes);
    const shown = { ...moment, selected: this.#selected };
    for (const view of this.views) view.show(shown);
  }
}
