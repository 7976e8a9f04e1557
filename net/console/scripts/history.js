// Counts over time, for rates and plots: the broker's samples, and then what this tab has seen.

import { call } from "./api.js";

const SPAN_S = 3600;
const SAMPLES_MAX = 500_000;

/**
 * @typedef {object} Sample Its rates are per second since the one before, and null if unknown.
 * @property {number} timeS
 * @property {number} active
 * @property {number} retrying
 * @property {number} dead
 * @property {number | null} inRate
 * @property {number | null} outRate
 * @property {number | null} deadRate
 */

/** @type {Map<string, {last: Counts, samples: Sample[]}>} */
const seen = new Map();

/** @param {Counts} counts */
export const deadLetters = (counts) => counts.dead_letter + (counts.transfer_dead_letter ?? 0);

/** @param {Sample} a @param {Sample | undefined} b */
function isLevel(a, b) {
  const measures = /** @type {(keyof Sample)[]} */ (Object.keys(a));
  return b !== undefined && measures.every((name) => name === "timeS" || a[name] === b[name]);
}

/** @param {string} entity @param {Counts} stats @param {number} timeS @param {number} room */
function add(entity, stats, timeS, room) {
  const { last, samples } = seen.get(entity) ?? { last: stats, samples: [] };
  const elapsedS = timeS - (samples.at(-1)?.timeS ?? NaN);
  if (elapsedS <= 0) {
    return;
  }
  /** @param {"enqueued_total" | "completed_total" | "dead_lettered_total"} total */
  const rate = (total) => {
    const perSecond = (stats[total] - last[total]) / elapsedS;
    return perSecond >= 0 ? perSecond : null; // Totals begin again when the broker does.
  };
  const sample = {
    timeS,
    active: stats.active,
    retrying: stats.retrying,
    dead: deadLetters(stats),
    inRate: rate("enqueued_total"),
    outRate: rate("completed_total"),
    deadRate: rate("dead_lettered_total"),
  };
  // A level stretch needs only its ends, so idle entities take no room.
  if (isLevel(sample, samples.at(-1)) && isLevel(sample, samples.at(-2))) {
    samples.pop();
  }
  samples.push(sample);
  while (samples.length > room || samples[1]?.timeS < timeS - SPAN_S) {
    samples.shift();
  }
  samples[0].timeS = Math.max(samples[0].timeS, timeS - SPAN_S);
  seen.set(entity, { last: stats, samples });
}

/** Takes an answer of the route `stats`. @param {{time: string, stats: Stats[]}} answer */
export function record({ time, stats }) {
  const timeS = Date.parse(time) / 1000;
  const room = Math.max(2, SAMPLES_MAX / stats.length);
  stats.forEach((one) => add(one.entity, one, timeS, room));
}

/**
 * Starts again from the broker's samples, which also cover the time that no page was looking.
 * @param {{entity?: string, span_s?: number}} query @param {import("./api.js").Options} options
 */
export async function recall(query, options) {
  /** @type {{history: {entity: string, samples: (Counts & {time: string})[]}[]}} */
  const { history } = await call("GET", "history", { signal: options.signal, query });
  for (const { entity, samples } of history) {
    seen.delete(entity);
    samples.forEach((sample) => add(entity, sample, Date.parse(sample.time) / 1000, SAMPLES_MAX));
  }
}

/** The oldest first. @param {string} entity */
export const samplesOf = (entity) => seen.get(entity)?.samples ?? [];
