// The top of a queue's or subscription's page: its counts, its plots, and why its messages died.

import { changed, current, entityLink } from "../address.js";
import { html, patch } from "../dom.js";
import * as format from "../format.js";
import { deadLetters, samplesOf } from "../history.js";
import { PLACES } from "../places.js";
import { plot } from "./plot.js";
import { badge, tile } from "./widgets.js";

/** The API's name for all the reasons that it does not count one by one. */
const OTHER_REASONS = "(other)";

/** @param {Stats} stats */
function tiles(stats) {
  const dead = deadLetters(stats);
  const oldestS = stats.oldest_dead_letter_age_s;
  const forwarded = stats.forwarded_dead_letter;
  const none = forwarded > 0 ? `${format.count(forwarded)} forwarded here` : "none waiting";
  const oldest = oldestS === null ? none : `the oldest for ${format.age(oldestS)}`;
  return [
    tile("Active", format.count(stats.active), `${format.count(stats.locked)} locked`),
    tile("Dead letters", format.count(dead), oldest, dead > 0 ? "warn" : ""),
    tile("Retrying", format.count(stats.retrying), "waiting for another attempt"),
    tile("Scheduled", format.count(stats.scheduled), `${format.count(stats.deferred)} deferred`),
    stats.damaged > 0 &&
      tile("Damaged", format.count(stats.damaged), "set aside: see nixie repair", "bad"),
    tile("Size", format.size(stats.size_bytes), format.counted(stats.receivers, "receiver")),
  ];
}

/** @param {Stats} stats */
function reasonList(stats) {
  const { query } = current();
  const all = Object.entries(PLACES)
    .flatMap(([view, place]) =>
      Object.entries(place.reasons?.(stats) ?? {}).map(([reason, count]) => {
        return { view, reason, count };
      }),
    )
    .sort((a, b) => b.count - a.count);
  const chosen = query.getAll("reason");
  /** With Shift, a reason joins those that are chosen. @param {string} view @param {string} reason */
  const join = (view, reason) => (/** @type {MouseEvent} */ event) => {
    const now = current().query;
    if (event.shiftKey && now.get("view") === view && reason !== OTHER_REASONS) {
      event.preventDefault();
      location.hash = changed({
        reason: [...new Set([...now.getAll("reason"), reason])],
        from: undefined,
      });
    }
  };
  const items = all.map(({ view, reason, count }) =>
    html(
      "a",
      {
        href: reason !== OTHER_REASONS && entityLink(stats.entity, { view, reason }),
        click: join(view, reason),
        title: format.reason(reason),
        "data-key": `${view} ${reason}`,
        "aria-current": query.get("view") === view && chosen.includes(reason) && "true",
      },
      html("span", {}, format.reason(reason), view !== "dlq" && badge("transfer")),
      html("b", {}, format.count(count)),
      html("progress", { value: count, max: all[0].count, "aria-hidden": "true" }),
    ),
  );
  return all.length > 0 ? items : html("p", { class: "empty" }, "No dead letters.");
}

/** @param {Element} causes Stands before the plots. @param {AbortSignal} signal */
export function summary(causes, signal) {
  const counts = html("div", { class: "tiles" });
  const reasons = html("div", { class: "reasons" });
  const plots = [
    plot(
      "Depth",
      [
        ["Active", "active", "blue"],
        ["Retrying", "retrying", "violet"],
        ["Dead", "dead", "warn"],
      ],
      format.count,
      signal,
    ),
    plot(
      "Messages a second",
      [
        ["In", "inRate", "blue"],
        ["Out", "outRate", "good"],
        ["Dead-lettered", "deadRate", "warn"],
      ],
      format.rate,
      signal,
    ),
  ];
  const panels = html(
    "div",
    { class: "panels" },
    plots.map(({ element }) => element),
    html("section", { class: "card panel" }, html("h2", {}, "Dead letters by reason"), reasons),
  );
  return {
    element: html("div", { class: "stack" }, counts, causes, panels),

    /** @param {Stats} stats */
    update(stats) {
      patch(counts, tiles(stats));
      patch(reasons, reasonList(stats));
      plots.forEach(({ update }) => update(samplesOf(stats.entity)));
    },
  };
}
