// What the checker made of a run.

import { assign, byId, html, setText } from "./dom.js";
import { count, moment, whole } from "./format.js";

export function showVerdict(
  { passed, violations, violation_count, unchecked, records },
  ended,
  seek,
) {
  const [summary, body] = byId("verdict").children;
  const partly = unchecked.length ? ", in part" : "";
  const headline = !records
    ? "Nothing to check"
    : passed
      ? `Checker: passed${partly}`
      : `Checker: ${count(violation_count, "violation")}`;
  setText(summary, headline);
  assign(summary, { "data-tone": !passed ? "bad" : partly || !records ? "warn" : "good" });
  body.append(
    html(
      "p",
      {},
      `${passed ? "No violation" : count(violation_count, "violation")} in ${count(records, "event")}.`,
    ),
    ...(ended ? [] : [html("p", {}, "The log has no end: the run was killed, or is still going.")]),
    ...unchecked.map((note) => html("p", { class: "hint" }, `Not checked: ${note}.`)),
    ...violations.map(({ rule, time_s, text }) => {
      const button = html("button", { type: "button" }, `${moment(time_s)}, ${rule}: ${text}`);
      button.onclick = () => seek(time_s);
      return button;
    }),
  );
  if (violation_count > violations.length) {
    body.append(
      html(
        "p",
        { class: "hint" },
        `These are the first ${whole(violations.length)}; gridring check --json lists all.`,
      ),
    );
  }
  byId("verdict").hidden = false;
  byId("verdict").open = !passed;
}
