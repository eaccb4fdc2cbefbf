// How rings, voltages and currents become colours and widths.

const RING_COLOURS = 6;
const SPANS_PU = [0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.08, 0.1, 0.15, 0.2, 0.3, 0.5, 1];

export const ringColour = (slot) => `var(--ring-${slot % RING_COLOURS})`;

export const ringLetter = (slot) => (slot < 26 ? String.fromCharCode(65 + slot) : String(slot + 1));

/** Gives each ring a slot, which it keeps across generations while its first member stays. */
export class RingSlots {
  #byFirstMember = new Map();

  assign(rings) {
    const keys = rings.map(({ members }) => members[members[0] === "pcc" && isShared(rings) ? 1 : 0]);
    const slots = keys.map((key) => (key === "pcc" ? 0 : this.#byFirstMember.get(key)));
    // The first slot is kept for the PCC's ring, which may be re-forming just now.
    const taken = new Set([0, ...slots]);
    let free = 0;
    keys.forEach((key, ring) => {
      if (slots[ring] != null) return;
      while (taken.has(free)) free++;
      taken.add((slots[ring] = free));
    });
    if (rings.length) this.#byFirstMember = new Map(keys.map((key, ring) => [key, slots[ring]]));
    return slots;
  }
}

/** With a ring for each branch, the PCC is in all of them. */
function isShared(rings) {
  return rings[1]?.members[0] === "pcc";
}

/**
 * Both scales go by the square root, so that what is left after control can still be seen, and only
 * ever widen, so that a colour or a width means the same from one moment to the next.
 */
export class FlowScales {
  spanPu = SPANS_PU[0];
  fullA = 0;

  cover({ voltage_pu, uncontrolled_pu, current_a }) {
    const deviations = [...voltage_pu, ...uncontrolled_pu].map((pu) => Math.abs((pu ?? 1) - 1));
    const widest = Math.max(this.spanPu, ...deviations);
    this.spanPu = SPANS_PU.find((span) => span >= widest) ?? 1;
    this.fullA = Math.max(this.fullA, ...current_a.slice(1));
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
