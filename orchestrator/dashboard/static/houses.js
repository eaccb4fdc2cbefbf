// What the page needs to know of houses and lines: their phases, and how they stand to the limits.

import { fixed } from "./format.js";

const ROUNDING_PU = 6e-6; // states have five decimals

const PHASES = ["a", "b", "c"];

/** The phase of a port from one phase to the neutral or the earth. Null for one between phases. */
export const phaseOf = (port) => (PHASES.includes(port[1]) ? null : port[0]);

/** The phase that a house hangs on, if it is only one. */
export const singlePhase = (ports) => (ports?.length === 1 ? phaseOf(ports[0]) : null);

/** The lowest and the highest of some voltages, and the highest of some loadings. */
export function extremesOf(pus, loadings) {
  const pick = (values, better) =>
    values.reduce((a, b) => (a == null || b == null ? (a ?? b) : better(a, b)), null);
  return {
    min_voltage_pu: pick(pus, Math.min),
    max_voltage_pu: pick(pus, Math.max),
    max_loading: pick(loadings, Math.max),
  };
}

/** The limits that such extremes are beyond, by the names that a state's `broken` has. */
export function beyondLimits({ band_pu, loading_limit }, extremes) {
  const [low, high] = band_pu ?? [-Infinity, Infinity];
  return [
    extremes.max_voltage_pu > high + ROUNDING_PU && "high-voltage",
    (extremes.min_voltage_pu ?? Infinity) < low - ROUNDING_PU && "low-voltage",
    extremes.max_loading > loading_limit && "rating",
  ].filter(Boolean);
}

/** For each node, whether it is out of band. On an unbalanced grid only the houses count. */
export function outsideBand(feeder, { nodes, broken }) {
  const watched = feeder.balanced ? nodes.voltage_pu.map((pu) => [pu]) : nodes.port_pu;
  const isBroken = (limit) => broken.includes(limit);
  return watched.map((pus) => beyondLimits(feeder, extremesOf(pus ?? [], [])).some(isBroken));
}

/** For each node, whether the line to it is over its limit. */
export const overloaded = ({ loading_limit }, { nodes, broken }) =>
  nodes.loading.map((share) => broken.includes("rating") && share > loading_limit);

/** The edges of the band that are near, and at least the nearest. A far one flattens a plot. */
export function nearEdges({ band_pu }, least, most) {
  const band = band_pu ?? [];
  const distance = (pu) => Math.max(least - pu, pu - most, 0);
  const reach = Math.max((most - least) / 2, Math.min(...band.map(distance)));
  return band.filter((pu) => distance(pu) <= reach);
}

/** Voltages read in volts at the houses; where those are on several levels, at the band's. */
export function voltageUnit({ house_v, band_pu, voltage_band_v }) {
  const volts = house_v ?? (band_pu && voltage_band_v[1] / band_pu[1]);
  const [name, perPu, decimals] = volts ? ["V", volts, 1] : ["pu", 1, 3];
  const text = (pu, more = 0) => fixed(pu * perPu, decimals + more);
  return { name, perPu, text, edge: (pu) => `${Number(text(pu))} ${name}` };
}
