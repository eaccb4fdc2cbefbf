// All the views of one run, and the selection that they share.

import { Diagram } from "./diagram.js";
import { Inspector } from "./inspector.js";
import { Legend } from "./legend.js";
import { Profile } from "./profile.js";
import { FlowScales } from "./scales.js";
import { Summary } from "./summary.js";
import { Timeline } from "./timeline.js";
import { Tree } from "./tree.js";
import { Trends } from "./trends.js";

export class Page {
  scales = new FlowScales();
  #moment = null;
  #selected = null;

  /** `seek` is given only where time can be moved, as in a report. */
  constructor(feeder, title, seek = null) {
    const tree = new Tree(feeder.nodes);
    const select = (node) => {
      this.#selected = node;
      if (this.#moment) this.show(this.#moment);
    };
    this.views = [
      new Summary(feeder, title),
      new Legend(feeder, this.scales),
      new Diagram(feeder, tree, this.scales, select),
      new Inspector(feeder, select),
      new Timeline((entry) => {
        seek?.(entry.time_s);
        if (entry.node != null) select(tree.index.get(entry.node));
      }),
      new Trends(seek),
      new Profile(feeder, tree),
    ];
  }

  /**
   * A moment has the `state` to show, its rings' `slots`, the run's `last` state and `history`, and
   * `glideMs`, the time that the tokens may take to get where they now are.
   */
  show(moment) {
    this.#moment = moment;
    this.scales.cover(moment.state.nodes);
    const shown = { ...moment, selected: this.#selected };
    for (const view of this.views) view.show(shown);
  }
}
