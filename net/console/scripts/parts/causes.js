// Groups of dead letters, the largest first. Each leads to its messages.

import { current, entityLink } from "../address.js";
import { call } from "../api.js";
import { html, patch, svg } from "../dom.js";
import * as format from "../format.js";
import { deadView } from "../places.js";
import { badge } from "./widgets.js";

const PLACE_BADGES = { dlq: "", transfer_dlq: "transfer", main: "forwarded" };

/** @param {number[]} minutes */
function trend(minutes) {
  const peak = Math.max(...minutes, 1);
  const bars = minutes.map((count, index) => {
    const height = Math.max((24 * count) / peak, 2);
    return count > 0 && svg("rect", { x: 2 * index, y: 24 - height, width: 1.6, height });
  });
  const total = format.count(minutes.reduce((sum, count) => sum + count, 0));
  const label = svg("title", {}, `${total} in the last hour`);
  return svg("svg", { class: "minutes minor", viewBox: "0 0 120 25", role: "img" }, label, bars);
}

/** @param {string} which @param {string} time */
function seen(which, time) {
  const age = format.age(Math.max((Date.now() - Date.parse(time)) / 1000, 0));
  return html("span", { title: format.time(time) }, `${which} ${age} ago`);
}

/** @param {Group} group @param {boolean} named Whether to say which entity it is of. */
function line(group, named) {
  const { id, entity, place } = group;
  const [headline, ...frames] = format.visible(group.description).split("\n");
  const { query } = current();
  return html(
    "a",
    {
      class: "cause",
      href: entityLink(entity, { view: deadView(place), group: id }),
      "data-key": `${entity} ${place} ${id}`,
      "aria-current": query.get("group") === id && query.get("view") === deadView(place) && "true",
    },
    html("b", {}, format.count(group.count), group.partial && "+"),
    html(
      "span",
      {},
      html("strong", {}, headline || format.reason(group.reason)),
      html("small", { class: "frames" }, frames.map((frame) => frame.trim()).join("  ‹  ")),
      html(
        "small",
        {},
        [named && entity, headline && format.reason(group.reason)].filter(Boolean).join(" · "),
        PLACE_BADGES[place] && badge(PLACE_BADGES[place]),
      ),
    ),
    trend(group.trend),
    html(
      "small",
      { class: "seen minor" },
      seen("last", group.last_seen),
      seen("first", group.first_seen),
    ),
  );
}

/** Whether the counts by reason would say as much. @param {Group} group */
const isPlain = (group) =>
  group.description === "" && !group.reason.includes("<*>") && group.place !== "main";

/**
 * @param {{entity?: string, limit: number, always?: boolean}} scope Unless `always`, it shows only
 *   when it tells more than the reasons do.
 */
export function causeList({ entity, limit, always }) {
  const element = html("section", { class: "card causes", hidden: true });
  return {
    element,

    /** @param {import("../api.js").Options} options */
    async refresh(options) {
      const query = { entity, limit, examples: false };
      /** @type {{groups: Group[], other_count: number}} */
      const { groups, other_count: others } = await call("GET", "groups", { ...options, query });
      const all = `#/dead-letters${entity ? `?entity=${entity}` : ""}`;
      const rest = `${format.counted(others, "dead letter")} with other causes`;
      element.hidden = !always && groups.every(isPlain);
      patch(
        element,
        html("h2", {}, "Dead letters by cause"),
        groups.map((group) => line(group, group.entity !== entity)),
        groups.length === 0 && html("p", { class: "empty" }, "No dead letters."),
        others > 0 &&
          html("footer", {}, html("span", {}, always ? rest : html("a", { href: all }, rest))),
      );
    },
  };
}
