// How rings, voltages and currents become colours and widths.

import { linearAxis } from "./axes.js";

const RING_COLOURS = 4;
const LEAST_SPAN_PU = 0.002; // so that a feeder that is all but flat looks it

export const ringColour = (slot) => `var(--ring-${slot % RING_COLOURS})`;

export const ringLetter = (slot) => (slot < 26 ? String.fromCharCode(65 + slot) : String(slot + 1));

/** From 0 at the lowest voltage to 1 at the highest. */
export function voltageColour(share) {
  const strength = Math.round(100 * Math.min(Math.max(share, 0), 1));
  return `color-mix(in oklab, var(--high-voltage) ${strength}%, var(--low-voltage))`;
}

const extent = (values, known = [Infinity, -Infinity]) =>
  values.reduce(
    ([least, most], value) =>
      value == null ? [least, most] : [Math.min(least, value), Math.max(most, value)],
    known,
  );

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
 * Colours run from the lowest house's voltage to the highest's, as they are at the moment. Widths go
 * by the square root, so that what is left after control can still be seen, and their scale only
 * ever widens.
 */
export class FlowScales {
  /** The ends of the colours, and their number of decimals, in the page's unit of voltage. */
  colours = { low: 0, high: 1, decimals: 0 };
  /** The lowest and the highest that any house of a street has been, with or without control. */
  seenPu = [Infinity, -Infinity];
  fullA = 0;

  constructor(feeder, unit) {
    Object.assign(this, { houses: feeder.nodes.house, perPu: unit.perPu });
  }

  cover({ port_pu, uncontrolled_port_pu, current_a, uncontrolled_a }) {
    this.seenPu = extent([...port_pu.flat(), ...uncontrolled_port_pu.flat()], this.seenPu);
    [, this.fullA] = extent([...current_a.slice(1), ...uncontrolled_a.slice(1)], [0, this.fullA]);
  }

  follow({ voltage_pu }) {
    const atHouses = voltage_pu.filter((_, node) => this.houses[node]);
    const [least, most] = extent(atHouses.length ? atHouses : voltage_pu);
    const [middle, span] = least <= most ? [(least + most) / 2, most - least] : [1, 0];
    const half = Math.max(span, LEAST_SPAN_PU) / 2;
    const { low, high, step } = linearAxis(
      (middle - half) * this.perPu,
      (middle + half) * this.perPu,
      10,
    );
    this.colours = {
      low: Math.floor(low / step) * step,
      high: Math.ceil(high / step) * step,
      decimals: Math.max(Math.ceil(-Math.log10(step) - 1e-9), 0),
    };
  }

  colour(pu) {
    const { low, high } = this.colours;
    return pu == null ? "var(--card)" : voltageColour((pu * this.perPu - low) / (high - low));
  }

  width(amps) {
    return 1 + 9 * Math.sqrt((amps ?? 0) / (this.fullA || 1));
  }
}
