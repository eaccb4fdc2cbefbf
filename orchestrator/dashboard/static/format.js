// Numbers as a person reads them.

export const UNKNOWN = "\u2013";
const PREFIXES = [
  [1e9, "G"],
  [1e6, "M"],
  [1e3, "k"],
  [1, ""],
  [1e-3, "m"],
];

const minus = (text) => text.replace("-", "\u2212");

/** Three significant figures and an SI prefix. A `round` value, as on an axis, drops its zeros. */
export function quantity(value, unit, round = false) {
  if (value == null) return UNKNOWN;
  const rounded = Number(value.toPrecision(round ? 6 : 3));
  const [size, prefix] = PREFIXES.find(([least]) => Math.abs(rounded) >= least) ?? [];
  if (!size) return `0 ${unit}`.trim();
  const scaled = rounded / size;
  const digits =
    round || Math.abs(scaled) >= 1000
      ? String(Number(scaled.toPrecision(6)))
      : scaled.toPrecision(3);
  return `${minus(digits)}${unit && " "}${prefix}${unit}`;
}

export const power = (watts, vars) =>
  watts == null ? UNKNOWN : `${quantity(watts, "W")}, ${quantity(vars, "var")}`;

export const fixed = (value, decimals) =>
  value == null ? UNKNOWN : minus(Number(value.toFixed(decimals)).toFixed(decimals));

export const whole = (value) => (value == null ? UNKNOWN : value.toLocaleString("en"));

export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

export const percent = (share, decimals = share >= 1 ? 0 : 1) =>
  `${(100 * share).toFixed(decimals)}%`;

export function duration(seconds) {
  if (seconds < 0.9995) return `${Math.round(1000 * seconds)} ms`;
  if (seconds < 100) return `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`;
  return seconds < 6000 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** A time since the run began. */
export function moment(seconds) {
  if (seconds < 1) return duration(seconds);
  return `${seconds.toFixed(seconds < 10 ? 2 : seconds < 1000 ? 1 : 0)} s`;
}

/** How the ticks of a time axis are written. */
export const timeTick =
  ({ high }) =>
  (seconds) =>
    high < 1 ? quantity(seconds, "s", true) : `${seconds} s`;

export function shorten(text, most) {
  const characters = [...text];
  if (characters.length <= most) return text;
  // Imported names tend to differ at the end.
  const head = Math.floor((most - 1) / 2);
  return `${characters.slice(0, head).join("")}\u2026${characters.slice(head + 1 - most).join("")}`;
}
