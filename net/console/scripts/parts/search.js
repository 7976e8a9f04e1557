// Searches and counts, which the broker answers in parts.

import { call } from "../api.js";

/** @typedef {NonNullable<import("../api.js").Options["query"]>} Query */

/**
 * @typedef {object} Found
 * @property {Message[]} messages
 * @property {string | null} next Where to go on, and null at the end. It begins at "".
 * @property {number} filter_failures
 * @property {string} filter_error
 * @property {string[]} unsearched
 */

export const PAGE_ROWS = 50;
export const PREVIEW_BYTES = 200;

/** @param {string} start @returns {Found} */
export const nothingYet = (start) => ({
  messages: [],
  next: start,
  filter_failures: 0,
  filter_error: "",
  unsearched: [],
});

/**
 * Adds to `found` until it has a page.
 * @param {"messages" | "search"} route @param {Query} query @param {Found} found
 * @param {AbortSignal} signal @param {() => void} progress Told of each part but the last.
 */
export async function fillPage(route, query, found, signal, progress) {
  const byCursor = route === "search" || query.order === "newest";
  while (found.next !== null && found.messages.length < PAGE_ROWS) {
    const bounds = {
      [byCursor ? "cursor" : "from"]: found.next || undefined,
      limit: PAGE_ROWS - found.messages.length,
      body_bytes_max: PREVIEW_BYTES,
      decode: true,
    };
    const part = await call("GET", route, { query: { ...query, ...bounds }, signal });
    found.messages.push(...part.messages);
    found.next = (byCursor ? part.cursor : part.next)?.toString() ?? null;
    found.filter_failures += part.filter_failures ?? 0;
    found.filter_error ||= part.filter_error;
    found.unsearched.push(...(part.unsearched ?? []));
    if (found.next !== null && found.messages.length < PAGE_ROWS) {
      progress();
    }
  }
}

/** @param {Query} query @param {AbortSignal} signal @param {(count: number, whole: boolean) => void} show */
export async function countMatches(query, signal, show) {
  let count = 0;
  for (let cursor; cursor !== null; ) {
    /** @type {{count: number, cursor: string | null}} */
    const part = await call("GET", "count", { query: { ...query, cursor }, signal });
    count += part.count;
    cursor = part.cursor;
    show(count, cursor === null);
  }
}
