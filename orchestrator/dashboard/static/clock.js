// The time of day in a run that replays a profile.

import { linearAxis } from "./axes.js";

const DAY_S = 86400;
const STEPS_S = [1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S];

const twoDigits = (number) => String(Math.floor(number)).padStart(2, "0");

/** A profile whose times are plain seconds counts as starting at midnight. */
export class Clock {
  constructor(profile) {
    Object.assign(this, { profile, startS: profile.start_s ?? 0 });
  }

  /** Hours and minutes, with seconds only if there are any. */
  time(profileS) {
    const seconds = Math.round(this.startS + profileS) % DAY_S;
    const parts = [seconds / 3600, (seconds / 60) % 60, ...(seconds % 60 ? [seconds % 60] : [])];
    return parts.map(twoDigits).join(":");
  }

  /** The date, or else the day's number if there are several days. */
  day(profileS) {
    const { date, duration_s } = this.profile;
    const days = Math.floor((this.startS + profileS) / DAY_S + 1e-9);
    if (date) return new Date(Date.parse(date) + 1000 * DAY_S * days).toISOString().slice(0, 10);
    return this.startS + duration_s > DAY_S ? `day ${days + 1}` : "";
  }

  /** The minute in which something happened, with its day if there are several. */
  stamp(profileS) {
    const minuteS = 60 * Math.floor((this.startS + Math.max(profileS, 0)) / 60 + 1e-6);
    const time = this.time(minuteS - this.startS);
    return this.startS + this.profile.duration_s > DAY_S ? `${this.day(profileS)} ${time}` : time;
  }

  /** The profile's time at a time of the run. `last` is the run's latest state. */
  profileS(timeS, last) {
    return (timeS - last.profile_origin_s) * this.profile.speedup;
  }

  /** How much of the run's time the rest of the profile takes. */
  leftS(state) {
    const { duration_s, speedup } = this.profile;
    return Math.max(duration_s - this.profileS(state.time_s, state), 0) / speedup;
  }

  /** Gives an axis of the run's time ticks on round times of day, and returns how to write one. */
  retick(axis, wanted, last) {
    const ofDay = (timeS) => this.startS + this.profileS(timeS, last);
    const [low, high] = [ofDay(axis.low), ofDay(axis.high)];
    const rough = (high - low) / Math.max(wanted, 1);
    const step =
      STEPS_S.find((seconds) => seconds >= rough) ??
      DAY_S * linearAxis(0, (high - low) / DAY_S, wanted / 1.5).step;
    axis.ticks = [];
    for (let tick = Math.ceil(Math.max(low, this.startS) / step) * step; tick <= high; tick += step)
      axis.ticks.push(last.profile_origin_s + (tick - this.startS) / this.profile.speedup);
    return (timeS) => this[step < DAY_S ? "time" : "day"](Math.round(this.profileS(timeS, last)));
  }
}
