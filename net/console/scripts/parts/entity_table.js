// Entities with their counts and rates: searched, sorted and paged as the address says.

import { amend, changed, current, entityLink } from "../address.js";
import { html, patch, svg } from "../dom.js";
import * as format from "../format.js";
import { deadLetters, samplesOf } from "../history.js";
import { topicOf } from "../places.js";
import { input } from "./form.js";
import { badge, pageLink, table } from "./widgets.js";

const PAGE_ROWS = 50;
export const TREND_S = 300;

/** @typedef {{name: string, kind: Kind, stats?: Stats}} Row A topic holds nothing to count. */

/** @param {"inRate" | "outRate" | "deadRate"} name */
const rateOf = (name) => (/** @type {Stats} */ stats) => samplesOf(stats.entity).at(-1)?.[name];

/** @type {[string, string, (stats: Stats) => number | null | undefined, (value: number) => string][]} */
const COLUMNS = [
  ["active", "Active", (stats) => stats.active, format.count],
  ["retrying", "Retrying", (stats) => stats.retrying, format.count],
  ["dead", "Dead letters", deadLetters, format.count],
  ["oldest", "Oldest", (stats) => stats.oldest_dead_letter_age_s, format.age],
  ["in", "In/s", rateOf("inRate"), format.rate],
  ["out", "Out/s", rateOf("outRate"), format.rate],
  ["dying", "Dead/s", rateOf("deadRate"), format.rate],
  ["size", "Size", (stats) => stats.size_bytes, format.size],
];

/** A narrow screen has room for the name and two counts. @param {string} key */
const minor = (key) => (key === "active" || key === "dead" ? "" : "minor");

const byName = new Intl.Collator("en", { numeric: true }).compare;

/** A fault comes before any number of dead letters. @param {Stats} stats */
const trouble = (stats) =>
  (stats.faulted_sequence_number ? 2 ** 50 : 0) +
  deadLetters(stats) +
  stats.forwarded_dead_letter +
  stats.damaged;

/** @param {Row[]} rows By name. @param {URLSearchParams} query */
function arrange(rows, query) {
  const words = (query.get("q") ?? "").toLowerCase().split(/\s+/);
  const troubled = query.has("troubled");
  const kept = rows.filter(
    ({ name, stats }) =>
      words.every((word) => name.toLowerCase().includes(word)) &&
      (!troubled || (stats && trouble(stats) > 0)),
  );
  if (query.get("sort") !== "name") {
    const measure = COLUMNS.find(([key]) => key === query.get("sort"))?.[2] ?? trouble;
    const ranks = new Map(kept.map((row) => [row, (row.stats && measure(row.stats)) ?? 0]));
    kept.sort((a, b) => Number(ranks.get(b)) - Number(ranks.get(a)));
  }
  return query.has("reverse") ? kept.reverse() : kept;
}

/** @param {string} key @param {string} title @param {URLSearchParams} query */
function heading(key, title, query) {
  const sorted = query.get("sort") === key;
  const reversed = query.has("reverse");
  const reverse = sorted && !reversed ? 1 : undefined;
  const href = changed({ sort: key, reverse, page: undefined });
  const order = (key === "name") === reversed ? "descending" : "ascending";
  const attributes = {
    class: key === "name" ? "" : `number ${minor(key)}`,
    "aria-sort": sorted && order,
  };
  return html("th", attributes, html("a", { href }, title));
}

/** Active messages over the last minutes. @param {string} name */
function trend(name) {
  const all = samplesOf(name);
  const endS = all.at(-1)?.timeS ?? 0;
  const samples = all.filter((_, index) => !(all[index + 1]?.timeS < endS - TREND_S));
  const peak = Math.max(...samples.map((sample) => sample.active));
  const spanS = Math.min(endS - samples[0]?.timeS, TREND_S);
  const points = samples.map(
    ({ timeS, active }) => `${80 - (80 * (endS - timeS)) / spanS},${17 - (16 * active) / peak}`,
  );
  const line = peak > 0 && spanS > 0 && svg("polyline", { points: points.join(" ") });
  return svg("svg", { class: "trend", viewBox: "0 0 80 18", "aria-hidden": "true" }, line);
}

/** @param {Row} row */
function tableRow({ name, kind, stats }) {
  const faulted = Boolean(stats?.faulted_sequence_number);
  const forwarded = stats?.forwarded_dead_letter ?? 0;
  const cells = COLUMNS.map(([key, , measure, show]) => {
    const value = stats && measure(stats);
    const text = value === undefined || value === null ? "" : show(value);
    return html("td", { class: `number ${value ? key : "zero"} ${minor(key)}` }, text);
  });
  return html(
    "tr",
    { class: faulted ? "faulted" : stats && deadLetters(stats) > 0 && "troubled" },
    html(
      "td",
      { class: "name" },
      html("a", { href: entityLink(name), "data-key": name }, name),
      kind !== "queue" && badge(kind),
      faulted && badge("Faulted", "bad"),
      stats?.paused && badge("Paused", "bad"),
      Boolean(stats?.damaged) && badge("Damage", "bad"),
      forwarded > 0 && badge(`${format.count(forwarded)} forwarded dead`, "warn"),
    ),
    html("td", { class: "minor" }, trend(name)),
    cells,
  );
}

/** @param {number} page @param {number} total */
function pager(page, total) {
  const first = (page - 1) * PAGE_ROWS;
  const last = Math.min(first + PAGE_ROWS, total);
  return html(
    "footer",
    {},
    html("span", {}, `${format.count(first + 1)}–${format.count(last)} of ${format.count(total)}`),
    pageLink("Previous", page > 1 && changed({ page: page - 1 }), "prev"),
    pageLink("Next", last < total && changed({ page: page + 1 }), "next"),
  );
}

/** @param {string} whenEmpty */
export function entityTable(whenEmpty) {
  /** @type {Row[] | undefined} */
  let rows;
  const search = input("q", {
    type: "search",
    placeholder: "Search by name",
    "aria-label": "Search by name",
    input: () => amend({ q: search.value || undefined, page: undefined }),
  });
  const troubled = input("troubled", {
    type: "checkbox",
    change: () => amend({ troubled: troubled.checked ? 1 : undefined, page: undefined }),
  });
  const only = html("label", { class: "check" }, troubled, "Only with dead letters or a fault");
  const results = html("div", {}, html("p", { class: "empty" }, "Loading…"));

  function draw() {
    const { query } = current();
    const found = arrange(rows ?? [], query);
    const asked = Math.max(parseInt(query.get("page") ?? "") || 1, 1);
    const page = Math.min(asked, Math.ceil(found.length / PAGE_ROWS));
    const head = [
      heading("name", "Name", query),
      html("th", { class: "minor" }, "Trend"),
      COLUMNS.map(([key, title]) => heading(key, title, query)),
    ];
    const visible = found.slice((page - 1) * PAGE_ROWS, page * PAGE_ROWS);
    if (found.length > 0) {
      patch(results, table("entities", head, visible.map(tableRow)), pager(page, found.length));
    } else if (rows) {
      patch(results, html("p", { class: "empty" }, rows.length ? "Nothing matches." : whenEmpty));
    }
  }

  return {
    element: html("section", { class: "card" }, html("header", {}, search, only), results),

    /** @param {URLSearchParams} query */
    show(query) {
      if (document.activeElement !== search) {
        search.value = query.get("q") ?? "";
      }
      troubled.checked = query.has("troubled");
      draw();
    },

    /** @param {Stats[]} all @param {string[]} topics */
    update(all, topics = []) {
      rows = all.map((stats) => {
        return {
          name: stats.entity,
          kind: topicOf(stats.entity) ? "subscription" : "queue",
          stats,
        };
      });
      rows = rows.concat(topics.map((name) => ({ name, kind: "topic" })));
      rows.sort((a, b) => byName(a.name, b.name));
      draw();
    },
  };
}
