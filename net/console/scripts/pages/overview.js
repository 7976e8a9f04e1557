// All entities.

import { call } from "../api.js";
import { html, patch } from "../dom.js";
import * as format from "../format.js";
import { deadLetters, recall, record, samplesOf } from "../history.js";
import { causeList } from "../parts/causes.js";
import { openCreate } from "../parts/create_dialog.js";
import { entityTable, TREND_S } from "../parts/entity_table.js";
import { button, errorLine, needs, reportTo, tile } from "../parts/widgets.js";
import { poll } from "../poll.js";

const PAUSE_MS = 2000;

/** Topics have no counts to keep fresh, and their list is costly, so it is read less often. */
const POLLS_PER_TOPIC_LIST = 10;

/** @param {import("../api.js").Options} options */
async function listTopics(options) {
  /** @type {string[]} */
  let names = [];
  for (let more = true; more; ) {
    const query = { kind: "topic", skip: names.length };
    /** @type {{more: boolean, entities: Entity[]}} */
    const page = await call("GET", "entities", { ...options, query });
    names = names.concat(page.entities.map(({ entity }) => entity));
    more = page.more;
  }
  return names;
}

/** @param {Stats[]} all */
function totals(all) {
  /** @param {(stats: Stats) => number} measure */
  const sum = (measure) => all.reduce((total, stats) => total + measure(stats), 0);
  /** @param {"inRate" | "outRate" | "deadRate"} name */
  const rate = (name) => format.rate(sum(({ entity }) => samplesOf(entity).at(-1)?.[name] ?? 0));
  const [active, bytes] = [sum((stats) => stats.active), sum((stats) => stats.size_bytes)];
  const dead = sum(deadLetters);
  const retrying = sum((stats) => stats.retrying);
  const faults = sum((stats) => (stats.faulted_sequence_number ? 1 : 0));
  const stopped = faults ? "stopped by a poison message" : "nothing has stopped";
  return [
    tile("Active", format.count(active), `${format.size(bytes)} stored`),
    tile("Arriving", `${rate("inRate")}/s`, `${rate("outRate")}/s completed`),
    tile("Retrying", format.count(retrying), "waiting for another attempt"),
    tile("Dead letters", format.count(dead), `${rate("deadRate")}/s arriving`, dead ? "warn" : ""),
    tile("Faulted", format.count(faults), stopped, faults ? "bad" : ""),
  ];
}

/** @param {AbortSignal} signal @returns {View} */
export function overviewPage(signal) {
  const tiles = html("div", { class: "tiles" });
  const table = entityTable("There are no queues or topics yet.");
  const causes = causeList({ limit: 3 });
  const error = errorLine();
  /** @type {string[]} */
  let topics = [];
  let polls = 0;

  /** @param {import("../api.js").Options} options */
  async function refresh(options) {
    topics = polls % POLLS_PER_TOPIC_LIST === 0 ? await listTopics(options) : topics;
    if (polls === 0) {
      await recall({ span_s: TREND_S }, options);
    }
    const answer = await call("GET", "stats", options);
    polls++;
    record(answer);
    patch(tiles, totals(answer.stats));
    table.update(answer.stats, topics);
    await causes.refresh(options);
  }

  poll(signal, PAUSE_MS, refresh, reportTo(error));
  const create = button("New queue or topic…", openCreate, needs("Manage"));
  const title = html("header", { class: "title" }, html("h1", {}, "Entities"), create);
  return {
    element: html("div", { class: "stack" }, title, error, tiles, causes.element, table.element),
    show: table.show,
  };
}
