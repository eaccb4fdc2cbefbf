// Follows a running testbed. It asks again only after it has drawn, so a slow browser just sees less.

import { Actions } from "./actions.js";
import { byId, setText } from "./dom.js";
import { moment } from "./format.js";
import { Page } from "./page.js";
import { RingSlots } from "./scales.js";
import { showCondition } from "./summary.js";

const POLL_MS = 200;
const HISTORY_MS = 600;
const RETRY_MS = 2000;
const PATIENCE_MS = 3000;

class Unreachable extends Error {}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function get(name, triesLeft = 2) {
  try {
    const response = await fetch(`api/${name}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) return await response.json();
  } catch {
    // Refused, timed out or cut short: to the reader these are all the same.
  }
  // A browser drops requests when a network interface comes or goes, so one failure means little.
  if (triesLeft > 1) return sleep(POLL_MS).then(() => get(name, triesLeft - 1));
  throw new Unreachable();
}

function showLost(lost, state) {
  document.body.classList.toggle("lost", lost);
  byId("alarm").hidden = !lost;
  if (!lost) return;
  const since = state ? ` This is the run as it was at ${moment(state.time_s)}.` : "";
  setText(
    byId("alarm"),
    `Lost the observer: the run has ended, or cannot be reached.${since} Still trying.`,
  );
  showCondition("Disconnected", "bad");
}

export async function followLive() {
  const ringSlots = new RingSlots();
  let feeder, page, actions, state, history;
  let historyAtMs = -Infinity;
  for (;;) {
    try {
      if (!page) {
        feeder = await get("feeder");
        page = new Page(feeder, "Live");
        actions = new Actions(feeder);
        page.views.push(actions);
      }
      const beganMs = performance.now();
      const next = await get("state");
      if (next.observer !== (state ?? next).observer) return location.reload(); // another has taken this port
      state = next;
      if (state.revision !== history?.revision && beganMs > historyAtMs + HISTORY_MS) {
        history = await get("history");
        historyAtMs = beganMs;
      }
      showLost(false);
      actions.enable(true);
      page.show({ state, history, last: state, slots: ringSlots.assign(state), glideMs: POLL_MS });
      await sleep(
        document.hidden ? RETRY_MS : Math.max(beganMs + POLL_MS - performance.now(), POLL_MS / 2),
      );
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      showLost(true, state);
      actions?.enable(false);
      await sleep(RETRY_MS);
    }
  }
}
