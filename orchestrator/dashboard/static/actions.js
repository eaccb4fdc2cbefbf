// The controls that do something to a live testbed.

import { assign, byId, changeDetector, html, setText } from "./dom.js";
import { cutWays } from "./inspector.js";

const IMPAIRMENTS = ["loss 20%", "delay 20ms 5ms", "loss 10% delay 5ms"];
const FROZEN = ["paused", "silent"]; // an agent that was paused behind our back only falls silent
const CONFIRMATION_MS = 3000;

/** Moves the secret out of the address bar, which may be on a projector, and into this tab's storage. */
function takeSecret() {
  const secret = new URLSearchParams(location.hash.slice(1)).get("secret");
  try {
    if (secret) {
      sessionStorage.setItem("secret", secret);
      history.replaceState(null, "", location.pathname);
    }
    return sessionStorage.getItem("secret");
  } catch {
    return secret; // storage is switched off, so the address must go on holding it
  }
}

function dismiss() {
  byId("answer").hidden = true;
}

export class Actions {
  #secret = takeSecret();
  #shown = null;
  #timer = null;
  #changed = { algorithm: changeDetector(), link: changeDetector(), node: changeDetector() };

  constructor(feeder) {
    this.feeder = feeder;
    const { id, parent } = feeder.nodes;
    const name = () => id[this.#shown.selected];
    const status = () => this.#shown.state.nodes.status[this.#shown.selected];
    const buttons = {
      kill: () => ({ kill: name() }),
      restart: () => ({ restart: name() }),
      pause: () => ({ [FROZEN.includes(status()) ? "resume" : "pause"]: name() }),
      cut: () => ({ [this.#isCut ? "heal" : "cut"]: [parent[this.#shown.selected], name()] }),
      // A node that is really called so would take the word's place.
      "kill-holder": () => ({
        kill: id.includes("token-holder") ? this.#shown.state.tokens[0] : "token-holder",
      }),
      "restart-physics": () => ({ restart: "physics" }),
    };
    const forms = {
      "algorithm-form": () => ({ algorithm: byId("algorithm").value }),
      "link-form": () => ({ netem: byId("link").value }),
      "load-form": () => ({
        load: name(),
        load_w: byId("load-w").valueAsNumber,
        load_var: byId("load-var").valueAsNumber,
      }),
    };
    for (const [button, action] of Object.entries(buttons))
      byId(button).onclick = () => this.#send(action());
    for (const [form, action] of Object.entries(forms)) {
      byId(form).onsubmit = (event) => {
        event.preventDefault();
        this.#send(action());
      };
    }
    byId("algorithm").append(...feeder.algorithms.map((value) => html("option", {}, value)));
    byId("link-choices").append(
      ...[...feeder.link_profiles, ...IMPAIRMENTS].map((value) => html("option", { value })),
    );
    byId("answer-close").onclick = dismiss;
    byId("testbed-actions").hidden = false;
    addEventListener("hashchange", () => {
      this.#secret = takeSecret();
      dismiss();
    });
    if (!this.#secret)
      this.#say("View only. To act, open the whole address that gridring printed.", null);
  }

  get #isCut() {
    return cutWays(this.#shown.state, this.feeder, this.#shown.selected) > 0;
  }

  enable(enabled) {
    for (const group of ["testbed-actions", "node-actions"])
      byId(group).disabled = !(enabled && this.#secret);
  }

  show(shown) {
    this.#shown = shown;
    const { state, selected } = shown;
    // A field is filled only when its subject changes, so that typing is never overwritten.
    for (const field of ["algorithm", "link"])
      if (this.#changed[field](state[field])) byId(field).value = state[field];
    byId("restart-physics").hidden =
      state.physics || state.loss_w == null || this.feeder.nodes.id.includes("physics");
    byId("node-actions").hidden = selected == null;
    if (this.#changed.node(selected) && selected) {
      byId("load-w").value = state.nodes.load_w[selected];
      byId("load-var").value = state.nodes.load_var[selected];
    }
    if (selected == null) return;
    const status = state.nodes.status[selected];
    for (const button of ["kill", "pause", "restart"]) byId(button).hidden = status === "passive";
    for (const button of ["kill", "pause"]) byId(button).disabled = status === "dead";
    byId("cut").hidden = byId("load-form").hidden = selected === 0;
    setText(byId("pause"), FROZEN.includes(status) ? "Resume" : "Pause");
    setText(byId("cut"), this.#isCut ? "Heal link" : "Cut link");
  }

  async #send(action) {
    this.#say("Waiting for the observer\u2026", null);
    try {
      const headers = {
        Authorization: `Bearer ${this.#secret}`,
        "Content-Type": "application/json",
      };
      const response = await fetch("api/actions", {
        method: "POST",
        headers,
        body: JSON.stringify(action),
      });
      const { done, text } = await response.json();
      this.#say(done ? `Done: ${text}` : text, done ? "good" : "bad");
    } catch {
      this.#say("The observer did not answer, so this may not have been done.", "bad");
    }
  }

  /** Only a confirmation goes away by itself: a refusal may hold a command to copy. */
  #say(text, tone) {
    clearTimeout(this.#timer);
    byId("answer").hidden = false;
    assign(byId("answer"), { "data-tone": tone });
    setText(byId("answer-text"), text);
    if (tone === "good") this.#timer = setTimeout(dismiss, CONFIRMATION_MS);
  }
}
