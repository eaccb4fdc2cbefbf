// What the diagram's symbols, colours and widths mean, and which rings there are.

import { byId, changeDetector, html, svg } from "./dom.js";
import { count, fixed, quantity } from "./format.js";
import { ringColour, ringLetter } from "./scales.js";
import * as symbols from "./symbols.js";

const LISTED_RINGS = 6;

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
  #seen = new Set(["dead"]); // kept once seen, so that the legend does not flicker

  constructor(feeder, scales) {
    Object.assign(this, { feeder, scales });
  }

  show({ state, slots }) {
    const [low, high] = this.feeder.band_pu ?? [-Infinity, Infinity];
    for (const status of state.nodes.status) this.#seen.add(status);
    if (state.min_voltage_pu != null && (state.min_voltage_pu < low || state.max_voltage_pu > high))
      this.#seen.add("outside");
    if (this.#keysChanged([...this.#seen], this.scales)) this.#drawKeys();
    if (this.#ringsChanged(state.rings, slots)) this.#listRings(state.rings, slots);
  }

  #drawKeys() {
    const { scales } = this;
    const ramp = html("span", { class: "ramp" });
    const stops = Array.from({ length: 21 }, (_, i) =>
      scales.colour(1 + scales.spanPu * (i / 10 - 1)),
    );
    ramp.style.background = `linear-gradient(to right, ${stops.join()})`;
    const decimals = scales.spanPu < 0.01 ? 3 : 2;
    const wedge = svg(
      "svg",
      { width: 34, height: 10, "aria-hidden": true },
      svg("path", { d: "M0 4.5L34 0v10L0 5.5Z", fill: "var(--wire)" }),
    );
    const keys = [
      key("generator", ...symbols.shape("generator")),
      key("load", ...symbols.shape("load")),
      this.#seen.has("passive") &&
        key("no modem", svg("g", { "data-status": "passive" }, ...symbols.shape("load"))),
      this.feeder.nodes.transformer.includes(true) && key("transformer", symbols.transformer()),
      key("token", svg("g", { transform: "translate(0 11)" }, symbols.token("", ringColour(0)))),
      ...[...this.#seen].filter(symbols.isDown).map((status) => key(status, symbols.badge(status))),
      key("cut link", symbols.cut(true)),
      this.#seen.has("outside") && key("out of band", symbols.outsideBand()),
      html(
        "li",
        { class: "scale" },
        fixed(1 - scales.spanPu, decimals),
        ramp,
        `${fixed(1 + scales.spanPu, decimals)} pu`,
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
