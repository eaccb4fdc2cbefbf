// The feeder's symbols, each drawn about the origin. The legend uses the same ones.

import { svg } from "./dom.js";

const BADGES = {
  dead: "M-3.5-3.5l7 7m0-7l-7 7",
  paused: "M-2.3-3.5v7m4.6-7v7",
  silent: "M-2.6-2.4a2.7 2.7 0 1 1 2.6 3M0 4.3v.1",
};

const SHAPES = {
  pcc: () => [
    svg("rect", { class: "body", x: -10, y: -10, width: 20, height: 20, rx: 2 }),
    svg("path", { class: "detail", d: "M-10 0L0-10L10 0L0 10ZM-9-9L9 9M9-9L-9 9", opacity: 0.55 }),
  ],
  generator: () => [
    svg("circle", { class: "body", r: 9.5 }),
    svg("path", { class: "detail", d: "M-5 0q2.5-6 5 0t5 0" }),
  ],
  load: () => [svg("path", { class: "body", d: "M-7.5-5.5h15L0 7.5Z" })],
  bus: () => [svg("circle", { class: "body", r: 4 })],
};

// These have room for a letter.
const LETTERED = {
  generator: () => svg("circle", { class: "body", r: 9.5 }),
  load: () => svg("path", { class: "body", d: "M-10.5-8h21L0 11Z" }),
};

/** A house on a single phase carries that phase's letter. */
export const shape = (kind, phase = null) =>
  phase && kind in LETTERED
    ? [LETTERED[kind](), svg("text", { class: "phase", y: kind === "load" ? 2.5 : 4 }, phase)]
    : SHAPES[kind]();

/** An arc round a generator, as long as the share of its power that is curtailed. */
export function curtailed(share) {
  const [radius, turn] = [12.5, 2 * Math.PI * Math.min(Math.max(share, 0.08), 0.999)];
  const end = `${radius * Math.sin(turn)} ${-radius * Math.cos(turn)}`;
  const d = `M0 ${-radius}A${radius} ${radius} 0 ${Number(turn > Math.PI)} 1 ${end}`;
  return svg("path", { class: "curtailed", d });
}

export const isDown = (status) => status in BADGES;

export const badge = (status) =>
  svg(
    "g",
    { class: `badge ${status}` },
    svg("circle", { r: 10 }),
    svg("path", { d: BADGES[status] }),
  );

export const outsideBand = () => svg("circle", { class: "outside", r: 12.5 });

export const overload = () =>
  svg(
    "g",
    { class: "overload" },
    svg("path", { d: "M0-10L10 7H-10Z" }),
    svg("text", { y: 5.5 }, "!"),
  );

export const transformer = () =>
  svg("g", {}, ...[-3, 3].map((cx) => svg("circle", { class: "winding", cx, r: 5 })));

/** Two strokes if frames stop both ways, and one if only one way. */
export const cut = (bothWays) =>
  svg(
    "g",
    { class: "cut" },
    svg("path", { class: "gap", d: "M2.5-7l-5 14" }),
    svg("path", { d: bothWays ? "M0-8l-6 16M6-8l-6 16" : "M3-8l-6 16" }),
  );

/** A pin whose point is at the origin. */
export const token = (letter, colour) =>
  svg(
    "g",
    { class: "token", "--ring": colour },
    svg("path", { d: "M0 0L-6.3-7.4a8.5 8.5 0 1 1 12.6 0Z" }),
    svg("text", { y: -9.5 }, letter),
  );
