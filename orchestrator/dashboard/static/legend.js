// What the diagram's symbols, colours and widths mean, and which rings there are.

import { byId, changeDetector, html, setText, svg } from "./dom.js";
import { count, fixed, quantity, whole } from "./format.js";
import { outsideBand, overloaded } from "./houses.js";
import { ringColour, ringLetter, voltageColour } from "./scales.js";
import * as symbols from "./symbols.js";

const LISTED_RINGS = 6;
const RAMP_STEPS = 21;

function key(text, ...parts) {
  return html(
    "li",
    {},
    svg("svg", { width: 16, height: 16, viewBox: "-11 -11 22 22", "aria-hidden": true }, ...parts),
    text,
  );
}

export class Legend {
  #keysChanged = changeDetector();
  #ringsChanged = changeDetector();
  #seen = new Set(); // kept once seen, so that the legend does not flicker

  /** `prefix` is what the diagram's names leave out. */
  constructor(feeder, tree, prefix, scales, unit) {
    Object.assign(this, { feeder, scales, unit });
    if (!feeder.direct) this.#seen.add("dead");
    const undrawn = tree.ids.length - tree.skeleton.length;
    const notes = [
      prefix && `names leave out \u201c${prefix.trim()}\u201d`,
      undrawn && `${whole(undrawn)} bare ${undrawn > 1 ? "buses" : "bus"} not drawn`,
    ];
    setText(byId("feeder-note"), notes.filter(Boolean).join("; "));
  }

  show({ state, slots }) {
    const { status } = state.nodes;
    for (const node of status.keys())
      if (status[node] !== "passive" || this.feeder.nodes.house[node]) this.#seen.add(status[node]);
    if (outsideBand(this.feeder, state).includes(true)) this.#seen.add("outside");
    if (overloaded(this.feeder, state).includes(true)) this.#seen.add("overload");
    const { colours, fullA } = this.scales;
    if (this.#keysChanged([...this.#seen], colours, fullA)) this.#drawKeys();
    if (this.#ringsChanged(state.rings, slots)) this.#listRings(state.rings, slots);
  }

  #drawKeys() {
    const { feeder, scales } = this;
    const { low, high, decimals } = scales.colours;
    const ramp = svg(
      "svg",
      { width: 4 * RAMP_STEPS, height: 9, "aria-hidden": true },
      ...Array.from({ length: RAMP_STEPS }, (_, i) => {
        const colour = voltageColour(i / (RAMP_STEPS - 1));
        return svg("rect", { class: "ramp", x: 4 * i, width: 4.5, height: 9, "--voltage": colour });
      }),
    );
    const wedge = svg(
      "svg",
      { width: 34, height: 10, "aria-hidden": true },
      svg("path", { d: "M0 4.5L34 0v10L0 5.5Z", fill: "var(--wire)" }),
    );
    const curtailedGenerator = [symbols.shape("generator")[0], symbols.curtailed(0.3)];
    const keys = [
      key("generator", ...symbols.shape("generator")),
      key("load", ...symbols.shape("load")),
      !feeder.balanced && key("phase", ...symbols.shape("generator", "a")),
      feeder.control === "curtail" &&
        key("curtailed", svg("g", { transform: "scale(0.75)" }, ...curtailedGenerator)),
      this.#seen.has("passive") &&
        key("no modem", svg("g", { "data-status": "passive" }, ...symbols.shape("load"))),
      this.feeder.nodes.transformer.includes(true) && key("transformer", symbols.transformer()),
      !feeder.direct &&
        key("token", svg("g", { transform: "translate(0 11)" }, symbols.token("", ringColour(0)))),
      ...[...this.#seen].filter(symbols.isDown).map((status) => key(status, symbols.badge(status))),
      !feeder.direct && key("cut link", symbols.cut(true)),
      this.#seen.has("outside") && key("out of band", symbols.outsideBand()),
      this.#seen.has("overload") && key("overloaded", symbols.overload()),
      html(
        "li",
        { class: "scale" },
        fixed(low, decimals),
        ramp,
        `${fixed(high, decimals)} ${this.unit.name}`,
      ),
      html("li", {}, "0", wedge, quantity(scales.fullA, "A")),
    ];
    byId("legend").replaceChildren(...keys.filter(Boolean));
  }

  #listRings(rings, slots) {
    const largestFirst = [...rings.keys()].sort(
      (a, b) => rings[b].members.length - rings[a].members.length,
    );
    const items = largestFirst
      .slice(0, LISTED_RINGS)
      .sort((a, b) => slots[a] - slots[b])
      .map((ring) =>
        html(
          "li",
          { title: `Ring ${rings[ring].name}`, "--ring": ringColour(slots[ring]) },
          html("b", {}, ringLetter(slots[ring])),
          count(rings[ring].members.length, "member"),
        ),
      );
    if (rings.length > LISTED_RINGS)
      items.push(html("li", {}, `and ${count(rings.length - LISTED_RINGS, "more ring")}`));
    byId("rings").replaceChildren(...items);
  }
}
