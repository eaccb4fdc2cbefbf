// A frame with two axes, in which curves are drawn and named at their right-hand ends.

import { svg } from "./dom.js";

const LINE_PIXELS = 13;

/** What a plot over time must be redrawn for. The mere passing of live time counts once a second. */
export const timeKey = ({ history, state, last }) => [
  history.revision,
  Math.floor(last.time_s),
  state !== last && state.time_s,
];

export class Plot {
  /** `draw` is called again whenever the size changes and, if `pointable`, the pointer moves. */
  constructor(element, margins, draw, pointable = true) {
    Object.assign(this, { element, margins, pointerX: null });
    new ResizeObserver(draw).observe(element);
    for (const type of pointable ? ["pointermove", "pointerleave"] : []) {
      element.addEventListener(type, (event) => {
        this.pointerX =
          type === "pointermove" ? event.clientX - element.getBoundingClientRect().left : null;
        draw();
      });
    }
  }

  /** Starts a drawing, and returns how many ticks each axis has room for. */
  begin() {
    const { clientWidth, clientHeight } = this.element;
    this.left = this.margins.left;
    this.right = Math.max(clientWidth - this.margins.right, this.left + 1);
    this.top = 8;
    this.bottom = Math.max(clientHeight - 17, this.top + 1);
    this.parts = [];
    this.names = [];
    return { across: (this.right - this.left) / 56, up: (this.bottom - this.top) / 26 };
  }

  axes(across, formatX, up, formatY) {
    Object.assign(this, { across, up });
    for (const tick of up?.ticks ?? []) {
      const y = Math.round(this.y(tick)) + 0.5;
      this.add("path", { class: "grid-line", d: `M${this.left} ${y}H${this.right}` });
      this.add("text", { x: this.left - 6, y: y + 4, "text-anchor": "end" }, formatY(tick));
    }
    for (const tick of across.ticks) {
      this.add(
        "text",
        { x: this.x(tick), y: this.bottom + 15, "text-anchor": "middle" },
        formatX(tick),
      );
    }
  }

  x(value) {
    const share = Math.min(Math.max(this.across.share(value), 0), 1);
    return Math.round(10 * (this.left + share * (this.right - this.left))) / 10;
  }

  y(value) {
    return Math.round(10 * (this.bottom - this.up.share(value) * (this.bottom - this.top))) / 10;
  }

  /** The horizontal value under the pointer, if it is inside the frame. */
  get pointed() {
    if (
      this.pointerX == null ||
      !this.across ||
      this.pointerX < this.left ||
      this.pointerX > this.right
    )
      return null;
    const { low, high } = this.across;
    return low + ((high - low) * (this.pointerX - this.left)) / (this.right - this.left);
  }

  add(tag, attributes, ...children) {
    this.parts.push(svg(tag, attributes, ...children));
  }

  curve(kind, d, name, endValue) {
    this.add("path", { class: `curve ${kind}`, d });
    if (endValue != null) this.names.push({ kind, name, y: this.y(endValue) + 4 });
  }

  limit(value, name) {
    this.curve("limit", `M${this.left} ${this.y(value)}H${this.right}`, name, value);
  }

  cursor(value) {
    this.add("path", { class: "cursor", d: `M${this.x(value)} ${this.top}V${this.bottom}` });
  }

  /** Lines of text beside a cursor, on the side that has more room. */
  readout(value, lines) {
    const side = this.across.share(value) > 0.5 ? -1 : 1;
    const x = this.x(value) + 7 * side;
    this.cursor(value);
    for (const [i, line] of lines.entries()) {
      this.add(
        "text",
        {
          class: "readout",
          x,
          y: this.top + (i + 1) * LINE_PIXELS,
          "text-anchor": side < 0 ? "end" : "start",
        },
        line,
      );
    }
  }

  finish() {
    // Names that would overlap are pushed down, and then back up from the bottom.
    const names = this.names.sort((a, b) => a.y - b.y);
    for (let i = 1; i < names.length; i++)
      names[i].y = Math.max(names[i].y, names[i - 1].y + LINE_PIXELS);
    let floor = this.bottom + 3;
    for (const name of names.toReversed()) {
      name.y = Math.min(name.y, floor);
      floor = name.y - LINE_PIXELS;
    }
    for (const { kind, name, y } of names)
      this.add("text", { class: `curve-name ${kind}`, x: this.right + 7, y }, name);
    this.element.replaceChildren(...this.parts);
  }
}
