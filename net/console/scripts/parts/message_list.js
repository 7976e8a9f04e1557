// The messages of one place: searching, paging, and choosing some to act on.

import { amend, changed, current } from "../address.js";
import { html, patch } from "../dom.js";
import * as format from "../format.js";
import { PLACES } from "../places.js";
import { actions, showError } from "./form.js";
import { openJob } from "./job_dialog.js";
import { filterFailures } from "./job_list.js";
import { openMessage } from "./message_dialog.js";
import { messageFilter, selectionOf } from "./message_filter.js";
import { countMatches, fillPage, nothingYet, PREVIEW_BYTES } from "./search.js";
import { badge, button, needs, pageLink, table } from "./widgets.js";

/** @typedef {[title: string, name: string, content: (message: Message) => Child]} Column */

/** @type {Column[]} */
const DEAD_COLUMNS = [
  [
    "Died",
    "when minor",
    (message) => format.time(message.dead_lettered_time ?? message.enqueued_time),
  ],
  ["Reason", "reason", (message) => format.reason(message.dead_letter_reason)],
];

/** @type {Column} */
const SOURCE_COLUMN = [
  "From",
  "source",
  (message) => format.visible(message.dead_letter_source ?? ""),
];

/** @type {Column[]} */
const LIVE_COLUMNS = [
  ["Enqueued", "when minor", (message) => format.time(message.enqueued_time)],
  [
    "State",
    "reason",
    ({ state, due_time }) => [badge(state), due_time && ` due ${format.time(due_time)}`],
  ],
];

/** @type {Column[]} */
const COMMON_COLUMNS = [
  ["Attempts", "number minor", (message) => format.count(message.delivery_count ?? 0)],
  ["Size", "number minor", (message) => format.size(message.body_bytes ?? 0)],
  ["Body", "body", (message) => format.body(message).slice(0, PREVIEW_BYTES)],
];

/**
 * @param {string} name The entity. @param {string} view A key of PLACES.
 * @param {AbortSignal} signal @param {() => void} changedMessages
 */
export function messageList(name, view, signal, changedMessages) {
  const place = PLACES[view];
  const columns = [
    ...(place.dead ? DEAD_COLUMNS : LIVE_COLUMNS),
    ...(place.within ? [SOURCE_COLUMN] : []),
    ...COMMON_COLUMNS,
  ];
  const takesJobs = place !== PLACES.retry;
  const filter = messageFilter(Boolean(place.dead), () => reload());
  const toolbar = html("header");
  const results = html("div", {}, html("p", { class: "empty" }, "Loading…"));

  /** @type {MessageSelection} */
  let selection = {};
  let from = "";
  let newest = false;
  /** Where each page that was seen came from: the API only pages forwards. @type {Map<string | null, string>} */
  const previous = new Map();
  /** @type {import("./search.js").Found & {state: "searching" | "done" | "failed"}} */
  let page = { ...nothingYet(""), state: "searching" };
  let matches = "";
  let counting = new AbortController();
  /** @type {Set<number>} */
  const ticked = new Set();
  let search = new AbortController();
  let shownQuery = "";
  /** @type {{number: string, dialog: HTMLDialogElement} | undefined} */
  let reading;

  const scope = () => ({ entity: name + place.suffix, ...selection, ...place.within });

  /** A search of many messages comes in parts, which are shown as they arrive. */
  async function load() {
    search.abort();
    search = new AbortController();
    const stop = AbortSignal.any([signal, search.signal]);
    page = { ...nothingYet(from), state: "searching" };
    const mine = page;
    showError(filter.element, undefined);
    try {
      await fillPage(
        "messages",
        { ...scope(), order: newest ? "newest" : undefined },
        mine,
        stop,
        draw,
      );
      mine.state = "done";
    } catch (error) {
      mine.state = stop.aborted ? "done" : "failed";
      if (!stop.aborted) {
        showError(filter.element, error);
      }
    }
    if (mine === page) {
      previous.set(mine.next, from);
      draw();
    }
  }

  /** The search tells of whatever could make this fail. */
  function count() {
    counting.abort();
    counting = new AbortController();
    matches = "";
    if (Object.keys(selection).length > 0) {
      countMatches(scope(), AbortSignal.any([signal, counting.signal]), (found, whole) => {
        matches = `${format.count(found)} ${found === 1 ? "match" : "matches"}${whole ? "" : " so far"}`;
        drawToolbar();
      }).catch(() => {});
    }
  }

  function reload() {
    count();
    load();
  }

  function stop() {
    search.abort();
    counting.abort();
  }

  /** @param {Message[]} messages @param {string} label */
  function checkbox(messages, label) {
    const numbers = messages.map((message) => message.sequence_number);
    /** @param {{target: HTMLInputElement}} event */
    const change = ({ target }) => {
      numbers.forEach((number) => (target.checked ? ticked.add(number) : ticked.delete(number)));
      draw();
    };
    const key = numbers.join();
    return html("input", {
      type: "checkbox",
      "aria-label": label,
      value: key,
      "data-key": key + label,
      change,
    });
  }

  /** @param {Message} message */
  function row(message) {
    const number = message.sequence_number;
    const link = { href: changed({ message: number }), "data-key": number };
    return html(
      "tr",
      {},
      takesJobs && html("td", { class: "tick" }, checkbox([message], `Select message ${number}`)),
      html("td", { class: "sequence" }, html("a", link, String(number))),
      columns.map(([, name, content]) => html("td", { class: name }, content(message))),
    );
  }

  /** @param {Job["type"]} type */
  function startJob(type) {
    const chosen = ticked.size > 0 ? { sequence_numbers: [...ticked] } : selection;
    openJob({ type, name, place, selection: { ...chosen, ...place.within } }, changedMessages);
  }

  function drawToolbar() {
    const filtered = Object.keys(selection).length > 0;
    const extent = ticked.size > 0 ? `${ticked.size} selected` : filtered ? "all matches" : "all";
    const off = page.state === "failed" || (page.messages.length === 0 && from === "");
    /** @param {string} verb @param {Job["type"]} type @param {string} tone */
    const job = (verb, type, tone) =>
      button(`${verb} ${extent}…`, () => startJob(type), {
        class: tone,
        ...(off ? { disabled: true } : needs("Manage")),
      });
    patch(
      toolbar,
      actions(
        place.dead && job("Redrive", "redrive", "primary"),
        takesJobs && job("Purge", "purge", ""),
        button("Refresh", reload, { class: "quiet" }),
        selection.group && pageLink("One cause ×", changed({ group: undefined, from: undefined })),
      ),
      html(
        "span",
        { role: "status", class: "muted" },
        page.state === "searching" ? ["Searching… ", button("Stop", stop)] : matches,
        filterFailures(page),
      ),
      pager(),
    );
  }

  function pager() {
    /** @param {string} [start] */
    const at = (start) => changed({ from: start || undefined, message: undefined });
    const { next, state } = page;
    return actions(
      pageLink(
        newest ? "Oldest first" : "Newest first",
        changed({ order: newest ? undefined : "newest", from: undefined }),
      ),
      pageLink("First", from !== "" && at()),
      pageLink("Previous", previous.has(from) && at(previous.get(from)), "prev"),
      pageLink("Next", state === "done" && next !== null && at(next), "next"),
    );
  }

  function draw() {
    const { messages, next, state } = page;
    const head = [
      takesJobs && html("th", { class: "tick" }, checkbox(messages, "Select this page")),
      html("th", { class: "sequence" }, "Number"),
      columns.map(([title, name]) => html("th", { class: name }, title)),
    ];
    const verdict = Object.keys(selection).length > 0 ? "match" : "are here";
    const none = next === null ? `No ${place.noun}s ${verdict}.` : "None found so far.";
    drawToolbar();
    patch(
      results,
      messages.length > 0
        ? table("messages", head, messages.map(row))
        : state !== "failed" && html("p", { class: "empty" }, none),
    );
    for (const box of results.querySelectorAll("input")) {
      box.checked = box.value.split(",").every((number) => ticked.has(Number(number)));
    }
  }

  /** @param {string | null} number */
  function read(number) {
    if (number === (reading?.number ?? null)) {
      return;
    }
    reading?.dialog.close();
    reading = undefined;
    if (number !== null) {
      const dialog = openMessage(name, place, number, changedMessages);
      reading = { number, dialog };
      dialog.addEventListener("close", () => {
        if (!signal.aborted && current().query.get("message") === number) {
          amend({ message: undefined });
        }
      });
    }
  }

  signal.addEventListener("abort", () => read(null));

  return {
    element: html("section", { class: "card" }, filter.element, toolbar, results),

    /** @param {URLSearchParams} query */
    show(query) {
      const wanted = selectionOf(query);
      const isNew = shownQuery === "" || JSON.stringify(wanted) !== JSON.stringify(selection);
      if (isNew || newest !== (query.get("order") === "newest")) {
        previous.clear();
      }
      selection = wanted;
      from = query.get("from") ?? "";
      newest = query.get("order") === "newest";
      if (isNew) {
        ticked.clear();
        count();
      }
      if (shownQuery !== JSON.stringify([selection, from, newest])) {
        shownQuery = JSON.stringify([selection, from, newest]);
        filter.show(selection);
        load();
      }
      read(query.get("message"));
    },

    reload() {
      ticked.clear();
      reload();
    },
  };
}
