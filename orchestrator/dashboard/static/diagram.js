// The feeder as a single-line diagram, with the rings as coloured bands beneath it.

import { assign, byId, changeDetector, svg } from "./dom.js";
import { shorten } from "./format.js";
import { outsideBand, overloaded, singlePhase } from "./houses.js";
import { ringColour } from "./scales.js";
import * as symbols from "./symbols.js";
import { Tokens } from "./tokens.js";
import { Viewport } from "./viewport.js";

const LAYERS = ["bands", "wires", "fittings", "nodes", "marks", "names", "tokens"];
const CHARACTER_PIXELS = 6.4;
const AMPLE_PIXELS = 90;
const ZOOM = 1.5;
const SLIGHT = 0.002; // a smaller share of a generator's power is not shown as curtailed

export class Diagram {
  #shown = null;
  #bandsChanged = changeDetector();
  #marksChanged = changeDetector();
  #namesChanged = changeDetector();

  constructor(feeder, tree, labels, scales, select) {
    Object.assign(this, { feeder, tree, labels, scales, select });
    this.phases = feeder.nodes.ports.map(singlePhase);
    const element = byId("feeder");
    this.layers = Object.fromEntries(LAYERS.map((name) => [name, svg("g", { class: name })]));
    this.scene = svg("g", {}, ...Object.values(this.layers));
    element.append(this.scene);
    this.nodes = [];
    this.wires = [];
    this.reaches = [];
    this.kinds = [];
    for (const node of tree.skeleton) {
      this.nodes[node] = svg("g", { "data-node": tree.ids[node] });
      this.layers.nodes.append(this.nodes[node]);
      if (!node) continue;
      this.wires[node] = svg("path", { class: "wire" });
      this.reaches[node] = svg("path", { class: "reach", "data-node": tree.ids[node] });
    }
    this.layers.wires.append(...this.wires.flat(), ...this.reaches.flat());
    this.tokens = new Tokens(this.layers.tokens, tree, (from, to, share) => {
      const { x, y } =
        from < to ? this.#along(to, share) : this.#along(from, from === to ? 1 : 1 - share);
      return `translate(${x} ${y - 8 * this.size}) scale(${this.markSize})`;
    });
    const [columns, rows] = [Math.max(...tree.depths), Math.max(...tree.rows)];
    this.viewport = new Viewport(element, columns, rows, (respaced) => {
      assign(this.scene, { transform: `translate(${this.viewport.left} ${this.viewport.top})` });
      if (respaced) this.#place();
    });
    this.#place();

    element.addEventListener("click", ({ target }) => {
      if (!this.viewport.dragged)
        select(tree.index.get(target.closest("[data-node]")?.dataset.node) ?? null);
    });
    element.addEventListener("keydown", (event) => this.#press(event));
    byId("zoom-in").onclick = () => this.#zoom(ZOOM);
    byId("zoom-out").onclick = () => this.#zoom(1 / ZOOM);
    byId("zoom-fit").onclick = () => this.viewport.fit();
  }

  show(shown) {
    const { state, slots, selected, glideMs } = shown;
    if (selected != null && selected !== this.#shown?.selected)
      this.viewport.reveal(this.#at(selected));
    this.#shown = shown;
    this.nodes.forEach((element, node) => {
      const kind = this.#kind(node);
      if (this.kinds[node] !== kind) {
        this.kinds[node] = kind;
        element.replaceChildren(
          svg("title", {}, this.tree.ids[node]),
          ...symbols.shape(kind, this.phases[node]),
        );
      }
      const colour = this.scales.colour(state.nodes.voltage_pu[node]);
      assign(element, { "data-status": state.nodes.status[node], "--voltage": colour });
      if (!node) return;
      const width = this.scales.width(state.nodes.current_a[node]) * Math.max(this.size, 0.6);
      assign(this.wires[node], { "stroke-width": width.toFixed(1) });
    });
    this.#drawBands();
    this.#drawMarks();
    this.#drawNames();
    this.tokens.update(state, slots, glideMs);
  }

  #kind(node) {
    const { load_w, load_var } = this.#shown.state.nodes;
    if (node === 0) return "pcc";
    if (this.feeder.nodes.generator[node]) return "generator";
    return this.feeder.nodes.house[node] || load_w[node] || load_var[node] ? "load" : "bus";
  }

  #place() {
    this.step = this.viewport.step;
    this.size = Math.min(
      Math.max(Math.min(this.step.x / 30, this.step.y / 20, 0.45 + this.step.y / 85), 0.25),
      1.25,
    );
    this.markSize = Math.max(this.size, 0.85); // faults and tokens stay plain however large the feeder
    this.nodes.forEach((element, node) => {
      assign(element, { transform: this.#transform(this.#at(node), this.#sizeOf(node)) });
      if (node)
        for (const path of [this.wires[node], this.reaches[node]])
          assign(path, { d: this.#line(node) });
    });
    const transformers = this.tree.skeleton.filter((node) => this.feeder.nodes.transformer[node]);
    this.layers.fittings.replaceChildren(
      ...transformers.map((node) =>
        this.#put(symbols.transformer(), this.#along(node, 0.5), this.markSize),
      ),
    );
    if (this.#shown) this.show(this.#shown);
  }

  #sizeOf(node) {
    if (!node) return this.markSize;
    // Where columns are tight, the room between rows still lets a generator stand out.
    const least = this.feeder.nodes.generator[node] ? Math.min(this.step.y / 22, 0.6) : 0;
    return Math.max(this.size, least);
  }

  #at(node) {
    if (!this.tree.drawn[node]) return this.#onCurve(this.tree.spans[node], this.tree.shares[node]);
    return { x: this.tree.depths[node] * this.step.x, y: this.tree.rows[node] * this.step.y };
  }

  /** The skeleton's line to a node that is drawn. */
  #line(node) {
    const [from, to] = [this.#at(this.tree.above[node]), this.#at(node)];
    const middle = (from.x + to.x) / 2;
    return `M${from.x} ${from.y}C${middle} ${from.y} ${middle} ${to.y} ${to.x} ${to.y}`;
  }

  /** A point on the feeder's own line from a node's parent, which may be part of a `#line`. */
  #along(node, t) {
    const { parents, spans, shares } = this.tree;
    const from = spans[parents[node]] === spans[node] ? shares[parents[node]] : 0;
    return this.#onCurve(spans[node], from * (1 - t) + shares[node] * t);
  }

  /** A point on the curve of `#line`. */
  #onCurve(node, t) {
    if (t === 1 || !node) return this.#at(node);
    const [from, to] = [this.#at(this.tree.above[node]), this.#at(node)];
    return {
      x: from.x + (to.x - from.x) * (1.5 * t * (1 - t) + t ** 3),
      y: from.y + (to.y - from.y) * t * t * (3 - 2 * t),
    };
  }

  #transform({ x, y }, size) {
    return `translate(${x} ${y}) scale(${size})`;
  }

  #put(element, point, size, attributes = {}) {
    assign(element, { transform: this.#transform(point, size), ...attributes });
    return element;
  }

  #drawBands() {
    const { state, slots } = this.#shown;
    if (!this.#bandsChanged(state.rings, slots, this.step)) return;
    this.layers.bands.replaceChildren(
      ...state.rings.map(({ members }, ring) => {
        const nodes = members.map((name) => this.tree.index.get(name));
        const { x, y } = this.#at(nodes[0]);
        const d = `M${x} ${y}h0${this.tree
          .linesJoining(nodes)
          .map((node) => this.#line(node))
          .join("")}`;
        const width = Math.min(Math.max(24 * this.size, 8), Math.max(0.85 * this.step.y, 4));
        return svg("path", {
          class: "band",
          d,
          "stroke-width": width,
          "--ring": ringColour(slots[ring]),
        });
      }),
    );
  }

  #drawMarks() {
    const { state, selected } = this.#shown;
    const { cuts, nodes } = state;
    const [outside, over] = [outsideBand(this.feeder, state), overloaded(this.feeder, state)];
    const cutShares = nodes.unused_w.map((unused, node) =>
      this.feeder.control === "curtail" && unused ? unused / (unused + nodes.p_w[node]) : 0,
    );
    if (!this.#marksChanged(cuts, nodes.status, outside, over, cutShares, selected, this.step))
      return;
    const overSpans = new Set(this.tree.spans.filter((_, node) => over[node]));
    this.wires.forEach((wire, node) => {
      wire.classList.toggle("over", overSpans.has(node));
    });
    const marks = [];
    const directions = new Map();
    for (const ends of cuts) {
      const node = Math.max(...ends.map((name) => this.tree.index.get(name)));
      directions.set(node, (directions.get(node) ?? 0) + 1);
    }
    const add = (symbol, node, point, size) =>
      marks.push(this.#put(symbol, point, size, { "data-node": this.tree.ids[node] }));
    // Where faults are the rule, at full size they would hide the feeder.
    const size = directions.size > 20 ? Math.max(this.size, 0.45) : this.markSize;
    for (const [node, ways] of directions)
      add(symbols.cut(ways === 2), node, this.#along(node, 0.5), size);
    nodes.status.forEach((status, node) => {
      const own = this.#sizeOf(node);
      if (cutShares[node] > SLIGHT)
        add(symbols.curtailed(cutShares[node]), node, this.#at(node), own);
      if (outside[node] && this.tree.drawn[node])
        add(symbols.outsideBand(), node, this.#at(node), cutShares[node] ? 1.35 * own : own);
      if (overSpans.has(node))
        add(
          symbols.overload(),
          node,
          this.#onCurve(node, 0.5),
          overSpans.size > 20 ? own : this.markSize,
        );
      if (symbols.isDown(status)) add(symbols.badge(status), node, this.#at(node), this.markSize);
    });
    if (selected != null)
      add(
        svg("circle", { class: "selection", r: 14 }),
        selected,
        this.#at(selected),
        this.markSize,
      );
    this.layers.marks.replaceChildren(...marks);
  }

  /** Every name where there is room; otherwise only the PCC's, the selection's and those in trouble. */
  #drawNames() {
    const {
      state: { nodes },
      selected,
    } = this.#shown;
    const down = nodes.status.map(symbols.isDown);
    if (!this.#namesChanged(down, selected, this.step)) return;
    const room = Math.floor((this.step.x - 4) / CHARACTER_PIXELS);
    const { drawn, skeleton } = this.tree;
    // Where the houses hang off bare buses, those are named only once there is ample room.
    const { house, agent } = this.feeder.nodes;
    const ample = this.step.x >= AMPLE_PIXELS;
    const named = (node) => drawn[node] && (house[node] || agent[node] || ample);
    const longest = Math.max(...skeleton.filter(named).map((node) => this.labels[node].length));
    const roomy = this.step.y >= 20 + 12 * Math.min(this.size, 1) && room >= Math.min(longest, 7);
    const few = down.filter(Boolean).length <= 12;
    // Where rows are tight, a short name still fits to the right of the last node on its branch.
    const fitsBeside = (node) =>
      this.step.y >= 14 && longest <= room / 2 && !this.tree.children[node].length && named(node);
    this.layers.names.replaceChildren(
      ...this.labels.flatMap((label, node) => {
        const urgent = node === selected || (down[node] && few);
        const beside = !roomy && fitsBeside(node);
        if (!(roomy && named(node)) && !beside && !urgent && node) return [];
        const { x, y } = this.#at(node);
        const gap = (node === selected ? 15 : 11) * (urgent || !node ? this.markSize : this.size);
        const place = beside ? { x: x + gap + 3, y: y + 4 } : { x, y: y + gap + 11 };
        const kind = `name${urgent ? " urgent" : ""}${beside ? " beside" : ""}`;
        const text = shorten(label, urgent && !roomy ? 20 : Math.max(room, 3));
        return [svg("text", { class: kind, ...place }, text)];
      }),
    );
  }

  #zoom(factor) {
    const selected = this.#shown?.selected;
    if (selected == null) return this.viewport.zoomBy(factor);
    const { x, y } = this.#at(selected);
    this.viewport.zoomBy(factor, { x: this.viewport.left + x, y: this.viewport.top + y });
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const { skeleton, spans, above, children, depths, rows } = this.tree;
    const node = spans[this.#shown?.selected];
    const go = (find) => () => this.select(node == null ? 0 : (find() ?? node));
    const nearest = (nodes) =>
      nodes.toSorted((a, b) => Math.abs(rows[a] - rows[node]) - Math.abs(rows[b] - rows[node]))[0];
    const inColumn = (side) =>
      nearest(
        skeleton.filter(
          (other) => depths[other] === depths[node] && side * (rows[other] - rows[node]) > 0,
        ),
      );
    const action = {
      ArrowLeft: go(() => Math.max(above[node], 0)),
      ArrowRight: go(() => nearest(children[node])),
      ArrowUp: go(() => inColumn(-1)),
      ArrowDown: go(() => inColumn(1)),
      Home: () => this.select(0),
      Escape: () => this.select(null),
      "+": () => this.#zoom(ZOOM),
      "=": () => this.#zoom(ZOOM),
      "-": () => this.#zoom(1 / ZOOM),
      0: () => this.viewport.fit(),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }
}
