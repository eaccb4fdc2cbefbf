// How rings, voltages and currents become colours and widths.

const RING_COLOURS = 6;
const SPANS_PU = [0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.08, 0.1, 0.15, 0.2, 0.3, 0.5, 1];

export const ringColour = (slot) => `var(--ring-${slot % RING_COLOURS})`;

export const ringLetter = (slot) => (slot < 26 ? String.fromCharCode(65 + slot) : String(slot + 1));

/** Gives each ring a slot, which it keeps across generations while its first member stays. */
export class RingSlots {
  #byFirstMember = new Map();

  assign({ rings, nodes }) {
    // With a ring for each branch the PCC is in all of them, and so tells none apart.
    const skipped = rings[1]?.members[0] === "pcc" ? 1 : 0;
    const keys = rings.map(({ members }) => members[skipped] ?? members[0]);
    // A node that is up and in no ring is between two generations, so its slot is held for it.
    const held = new Set(nodes.id.filter((_, node) => nodes.status[node] === "up"));
    for (const name of rings.flatMap(({ members }) => members)) held.delete(name);
    for (const key of keys) held.add(key);
    const slots = new Map([...this.#byFirstMember].filter(([key]) => held.has(key)));
    const taken = new Set(slots.values());
    let free = 0;
    for (const key of keys.filter((name) => !slots.has(name))) {
      while (taken.has(free)) free++;
      slots.set(key, free++);
    }
    this.#byFirstMember = slots;
    return keys.map((key) => slots.get(key));
  }
}

/**
 * Both scales go by the square root, so that what is left after control can still be seen, and only
 * ever widen, so that a colour or a width means the same from one moment to the next.
 */
export class FlowScales {
  spanPu = SPANS_PU[0];
  fullA = 0;

  cover({ voltage_pu, uncontrolled_pu, current_a, uncontrolled_a }) {
    const deviations = [...voltage_pu, ...uncontrolled_pu].map((pu) => Math.abs((pu ?? 1) - 1));
    const widest = deviations.reduce((a, b) => Math.max(a, b), this.spanPu);
    this.spanPu = SPANS_PU.find((span) => span >= widest) ?? 1;
    this.fullA = [...current_a.slice(1), ...uncontrolled_a.slice(1)].reduce(
      (a, b) => Math.max(a, b),
      this.fullA,
    );
  }

  colour(pu) {
    if (pu == null) return "var(--card)";
    const share = Math.round(100 * Math.sqrt(Math.min(Math.abs(pu - 1) / this.spanPu, 1)));
    return `color-mix(in oklab, var(--${pu < 1 ? "low" : "high"}-voltage) ${share}%, var(--nominal-voltage))`;
  }

  width(amps) {
    return 1 + 9 * Math.sqrt((amps ?? 0) / (this.fullA || 1));
  }
}
