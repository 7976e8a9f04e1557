// The dead letters of all entities: their causes, and one search over them.

import { changed, entityLink } from "../address.js";
import { html, patch } from "../dom.js";
import * as format from "../format.js";
import { causeList } from "../parts/causes.js";
import { showError } from "../parts/form.js";
import { filterFailures } from "../parts/job_list.js";
import { messageFilter, selectionOf } from "../parts/message_filter.js";
import { fillPage, nothingYet } from "../parts/search.js";
import { errorLine, pageLink, reportTo, table } from "../parts/widgets.js";
import { deadView } from "../places.js";
import { poll } from "../poll.js";

const PAUSE_MS = 2000;
const CAUSES_SHOWN = 100;
const HEADINGS = { Entity: "sequence", Died: "when minor", Reason: "reason minor", Body: "body" };

/** @param {Message} message */
function row(message) {
  const { entity, place, sequence_number: number } = message;
  const href = entityLink(entity, { view: deadView(place), message: number });
  const cells = [
    html("a", { href }, `${entity} · ${number}`),
    format.time(message.dead_lettered_time ?? message.enqueued_time),
    format.reason(message.dead_letter_reason),
    format.body(message),
  ];
  return html(
    "tr",
    {},
    Object.values(HEADINGS).map((name, at) => html("td", { class: name }, cells[at])),
  );
}

/** @param {AbortSignal} signal @returns {View} */
export function deadLettersPage(signal) {
  const error = errorLine();
  const causes = html("div");
  const results = html("div");
  const filter = messageFilter(true, () => show(shown));
  let shown = new URLSearchParams();
  let life = new AbortController();

  /** @param {import("../parts/search.js").Found} found @param {boolean} done */
  function draw(found, done) {
    const head = Object.entries(HEADINGS).map(([title, name]) =>
      html("th", { class: name }, title),
    );
    const none = html("p", { class: "empty" }, done ? "No dead letters match." : "Searching…");
    const next = done && found.next !== null && changed({ from: found.next });
    const notes = html(
      "span",
      {},
      filterFailures(found),
      found.unsearched.map(format.visible).join(" "),
    );
    patch(
      results,
      found.messages.length > 0 ? table("messages", head, found.messages.map(row)) : none,
      (next || notes.textContent) && html("footer", {}, notes, pageLink("Next", next, "next")),
    );
  }

  /** @param {URLSearchParams} query */
  function show(query) {
    shown = query;
    life.abort();
    life = new AbortController();
    const ends = AbortSignal.any([signal, life.signal]);
    const entity = query.get("entity") ?? undefined;
    const selection = selectionOf(query);
    filter.show(selection);
    showError(filter.element, undefined);
    patch(results);
    causes.replaceChildren();
    if (Object.keys(selection).length === 0) {
      const list = causeList({ entity, limit: CAUSES_SHOWN, always: true });
      causes.append(list.element);
      poll(ends, PAUSE_MS, list.refresh, reportTo(error));
      return;
    }
    const found = nothingYet(query.get("from") ?? "");
    draw(found, false);
    fillPage("search", { entity, ...selection }, found, ends, () => draw(found, false)).then(
      () => draw(found, true),
      (failure) => {
        if (!ends.aborted) {
          patch(results);
          showError(filter.element, failure);
        }
      },
    );
  }

  const title = html("header", { class: "title" }, html("h1", {}, "Dead letters"));
  const search = html("section", { class: "card" }, filter.element, results);
  return { element: html("div", { class: "stack" }, title, error, search, causes), show };
}
