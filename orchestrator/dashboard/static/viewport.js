// Zoom and pan, by wheel, drag, pinch or call. Zooming spreads the nodes out; it does not blow them up.

const MARGIN = 34;
const HEADROOM = 6; // a token stands taller above a node than a name hangs below it
const WIDEST = { x: 120, y: 76 }; // pixels from one column or row to the next
const DRAG_PIXELS = 4;

export class Viewport {
  #zoom = 1;
  #pointers = new Map();
  #travel = 0;
  width = 0;
  height = 0;
  left = 0;
  top = 0;

  /** `onChange` is told whether the spacing changed, or only the position. */
  constructor(element, columns, rows, onChange) {
    Object.assign(this, { element, columns, rows, onChange });
    new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      this.#move(0, 0, true);
    }).observe(element.parentElement);
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      this.#pointers.set(event.pointerId, this.#point(event));
      this.#travel = 0;
    });
    addEventListener("pointermove", (event) => this.#drag(event));
    for (const type of ["pointerup", "pointercancel"]) {
      addEventListener(type, (event) => this.#pointers.delete(event.pointerId));
    }
  }

  get dragged() {
    return this.#travel > DRAG_PIXELS;
  }

  get step() {
    const { x, y } = this.#fitted;
    return { x: Math.min(x * this.#zoom, WIDEST.x), y: Math.min(y * this.#zoom, WIDEST.y) };
  }

  get #fitted() {
    const fit = (pixels, gaps, widest) => Math.min(Math.max(pixels - 2 * MARGIN, 1) / gaps, widest);
    return { x: fit(this.width, this.columns, WIDEST.x), y: fit(this.height, this.rows, WIDEST.y) };
  }

  zoomBy(factor, about = { x: this.width / 2, y: this.height / 2 }) {
    const before = this.step;
    const most = Math.max(WIDEST.x / this.#fitted.x, WIDEST.y / this.#fitted.y);
    this.#zoom = Math.min(Math.max(this.#zoom * factor, 1), most);
    const { x, y } = this.step;
    this.#move(
      (about.x - this.left) * (1 - x / before.x),
      (about.y - this.top) * (1 - y / before.y),
      true,
    );
  }

  fit() {
    this.zoomBy(0);
  }

  /** Pans just enough to bring a point of the drawing into view. */
  reveal({ x, y }) {
    const shift = (at, size) => Math.min(Math.max(at, 2 * MARGIN), size - 2 * MARGIN) - at;
    this.#move(shift(this.left + x, this.width), shift(this.top + y, this.height), false);
  }

  #move(right, down, respaced) {
    const keep = (start, length, size) =>
      length <= size - 2 * MARGIN
        ? (size - length) / 2
        : Math.min(Math.max(start, size - MARGIN - length), MARGIN);
    this.left = keep(this.left + right, this.columns * this.step.x, this.width);
    this.top = keep(this.top + down - HEADROOM, this.rows * this.step.y, this.height) + HEADROOM;
    this.onChange(respaced);
  }

  #point({ clientX, clientY }) {
    const box = this.element.getBoundingClientRect();
    return { x: clientX - box.left, y: clientY - box.top };
  }

  #wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    this.zoomBy(Math.exp(-pixels / (event.ctrlKey ? 100 : 400)), this.#point(event));
  }

  #drag(event) {
    const from = this.#pointers.get(event.pointerId);
    if (!from) return;
    const to = this.#point(event);
    const other = [...this.#pointers.values()].find((point) => point !== from);
    const apart = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
    this.#pointers.set(event.pointerId, to);
    this.#travel += apart(from, to);
    if (other) this.zoomBy(apart(to, other) / (apart(from, other) || 1), other);
    else this.#move(to.x - from.x, to.y - from.y, false);
  }
}
