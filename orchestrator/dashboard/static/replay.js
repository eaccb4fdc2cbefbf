// Plays a report's states back under a time slider.

import { lastAtOrBefore } from "./axes.js";
import { byId, setText } from "./dom.js";
import { Page } from "./page.js";
import { RingSlots } from "./scales.js";
import { showVerdict } from "./verdict.js";

const TICK_MS = 60;
const PLAY_S = [8, 60]; // a run that is shorter or longer than this is slowed down or sped up

/** The file holds only what changed from each state to the next. */
function expand(changes) {
  let state = {};
  return changes.map((change) => {
    state = { ...state, ...change, nodes: { ...state.nodes, ...change.nodes } };
    return state;
  });
}

export class Replay {
  #timer = null;

  constructor({ name, driver, feeder, history, changes, worst_s, verdict }) {
    this.history = history;
    this.direct = driver === "direct";
    this.states = expand(changes);
    this.times = this.states.map((state) => state.time_s);
    const ringSlots = new RingSlots();
    this.slots = this.states.map((state) => ringSlots.assign(state));
    const last = this.states.at(-1);
    const seek = (value, key = "time_s") => {
      const found = this.states.findIndex((state) => state[key] >= value);
      this.#step(found < 0 ? Infinity : found);
    };
    const engine = { sim: "simulated", direct: "steady states, no protocol" }[driver];
    const kind = `${engine ?? "real processes"}${last.ended ? "" : ", unfinished"}`;
    this.page = new Page({ ...feeder, direct: this.direct }, `${name} (${kind})`, seek);
    for (const state of this.states) this.page.scales.cover(state.nodes);
    document.title = `${name} \u00b7 gridring`;
    if (!this.direct) showVerdict(verdict, last.ended, seek);
    for (const id of ["timeline-card", "events"]) byId(id).hidden = this.direct;

    const slider = byId("slider");
    Object.assign(slider, { min: this.times[0], max: last.time_s });
    slider.oninput = () => {
      this.#pause();
      this.#go(slider.valueAsNumber);
    };
    // The arrows go state by state, since a whole descent can lie within one pixel of the slider.
    slider.onkeydown = (event) => {
      const by = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
      if (!by) return;
      event.preventDefault();
      this.#step(this.index + by);
    };
    const stops = history.timeline.map(({ time_s }) =>
      this.times.findIndex((time) => time >= time_s),
    );
    byId("earlier").onclick = () => this.#step(stops.findLast((stop) => stop < this.index) ?? 0);
    byId("later").onclick = () => this.#step(stops.find((stop) => stop > this.index) ?? Infinity);
    byId("play").onclick = () => (this.#timer ? this.#pause() : this.#play());
    byId("player").hidden = false;
    byId("worst").hidden = worst_s == null;
    byId("worst").onclick = () => seek(worst_s);
    seek(worst_s ?? Infinity);
  }

  /** Where a state is in the run. The direct engine's seconds are no time, so they are not shown. */
  #position(state, last) {
    const { clock } = this.page;
    if (this.direct && !clock) return `step ${state.step} of ${last.step}`;
    const seconds = `${state.time_s.toFixed(3)} s of ${last.time_s.toFixed(3)} s`;
    if (!clock) return seconds;
    return this.direct
      ? clock.stamp(state.profile_s)
      : `${clock.stamp(state.profile_s)}, ${seconds}`;
  }

  #step(index) {
    this.#pause();
    this.#go(this.times[Math.min(Math.max(index, 0), this.times.length - 1)]);
  }

  #go(timeS, glideMs = 0) {
    const index = Math.max(lastAtOrBefore(this.times, timeS + 1e-9), 0);
    const [state, last] = [this.states[index], this.states.at(-1)];
    this.timeS = byId("slider").value = timeS;
    // The clock gives the time of the state on show, which may be a little before the slider's.
    byId("slider").ariaValueText = this.#position(state, last);
    setText(byId("clock"), byId("slider").ariaValueText);
    if (index === this.index) return;
    this.index = index;
    this.page.show({ state, last, history: this.history, slots: this.slots[index], glideMs });
  }

  #play() {
    const [startS, endS] = [this.times[0], this.times.at(-1)];
    const speed = (endS - startS) / Math.min(Math.max(endS - startS, PLAY_S[0]), PLAY_S[1]);
    const fromS = this.timeS < endS ? this.timeS : startS;
    const beganMs = performance.now();
    this.#go(fromS);
    setText(byId("play"), "Pause");
    this.#timer = setInterval(() => {
      this.#go(Math.min(fromS + (speed * (performance.now() - beganMs)) / 1000, endS), TICK_MS);
      if (this.timeS >= endS) this.#pause();
    }, TICK_MS);
  }

  #pause() {
    clearInterval(this.#timer);
    this.#timer = null;
    setText(byId("play"), "Play");
  }
}
