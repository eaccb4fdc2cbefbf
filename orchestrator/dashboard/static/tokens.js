// Each ring's token. Between two states it glides along the lines, past the members in their order.

import { assign } from "./dom.js";
import { ringColour, ringLetter } from "./scales.js";
import { token } from "./symbols.js";

const CROWD = 12; // with more rings than this, one of a single node shows no token
const FRAME_MS = 33; // a browser with no GPU may be sharing its cores with the agents
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

export class Tokens {
  #tokens = new Map(); // by the ring's name
  #frame = null;

  /** `place(from, to, share)` gives the transform for a point on the line between two nodes. */
  constructor(layer, tree, place) {
    Object.assign(this, { layer, tree, place });
  }

  update(state, slots, glideMs) {
    const before = this.#tokens;
    this.#tokens = new Map();
    state.rings.forEach(({ name, members }, ring) => {
      const holder = this.tree.index.get(state.tokens[ring]);
      if (holder == null || (members.length === 1 && state.rings.length > CROWD)) return;
      const key = `${slots[ring]} ${name}`;
      const shown = before.get(key) ?? {
        element: token(ringLetter(slots[ring]), ringColour(slots[ring])),
      };
      if (!before.delete(key)) this.layer.append(shown.element);
      if (shown.holder !== holder) {
        const glides = glideMs && shown.holder != null && !stillness.matches;
        const route = glides ? this.#route(members, shown.holder, holder) : [holder];
        Object.assign(shown, { holder, route, startMs: performance.now(), glideMs });
        assign(shown.element, { "data-holder": state.tokens[ring] });
      }
      this.#tokens.set(key, shown);
    });
    for (const { element } of before.values()) element.remove();
    this.draw();
  }

  draw() {
    clearTimeout(this.#frame);
    let moving = false;
    for (const { element, route, startMs, glideMs } of this.#tokens.values()) {
      const done = route.length > 1 ? Math.min((performance.now() - startMs) / glideMs, 1) : 1;
      const hops = done * (route.length - 1);
      assign(element, {
        transform: this.place(route[Math.floor(hops)], route[Math.ceil(hops)], hops % 1),
      });
      moving ||= done < 1;
    }
    if (moving) this.#frame = setTimeout(() => this.draw(), FRAME_MS);
  }

  #route(members, from, to) {
    const nodes = members.map((name) => this.tree.index.get(name));
    const start = nodes.indexOf(from);
    const route = [from];
    for (let turn = 1; turn <= nodes.length; turn++) {
      const next = nodes[(start + turn) % nodes.length];
      route.push(...this.tree.path(route.at(-1), next).slice(1));
      if (next === to) break;
    }
    return route.at(-1) === to ? route : [to];
  }
}
