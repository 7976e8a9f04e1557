// A table that keeps itself fresh.

import { html, patch } from "../dom.js";
import { poll } from "../poll.js";
import { errorLine, reportTo, table } from "./widgets.js";

const PAUSE_MS = 2000;

/**
 * @template Row
 * @typedef {object} Listing
 * @property {[title: string, style: string, content: (row: Row) => Child][]} columns
 * @property {(options: import("../api.js").Options) => Promise<{rows: Row[], note?: Child}>} fetch
 * @property {string} whenEmpty
 * @property {(row: Row, query: URLSearchParams) => boolean} [isCurrent] Whether the address names it.
 */

/** @template Row @param {Listing<Row>} listing @param {AbortSignal} signal @returns {View} */
export function listingView({ columns, fetch, whenEmpty, isCurrent }, signal) {
  const results = html("div", {}, html("p", { class: "empty" }, "Loading…"));
  const error = errorLine();
  let query = new URLSearchParams();

  /** @param {Row} row */
  const line = (row) =>
    html(
      "tr",
      { "aria-current": isCurrent?.(row, query) && "true" },
      columns.map(([, style, content]) => html("td", { class: style }, content(row))),
    );

  /** @param {import("../api.js").Options} options */
  async function refresh(options) {
    const { rows, note } = await fetch(options);
    const head = columns.map(([title, style]) => html("th", { class: style }, title));
    patch(
      results,
      rows.length > 0
        ? table("listing", head, rows.map(line))
        : html("p", { class: "empty" }, whenEmpty),
      note && html("footer", {}, html("span", {}, note)),
    );
  }

  const report = reportTo(error);
  const hurry = poll(signal, PAUSE_MS, refresh, (failure) => {
    report(failure);
    results.hidden = error.textContent !== "";
  });
  return {
    element: html("section", { class: "card" }, error, results),
    show(fresh) {
      query = fresh;
      hurry();
    },
  };
}
