// The counts that this tab has seen. The broker keeps no history, so rates and plots come from here.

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

/** @type {Map<string, {last: Stats, samples: Sample[]}>} */
const seen = new Map();

/** @param {Stats} stats */
export const deadLetters = (stats) => stats.dead_letter + stats.transfer_dead_letter;

/** @param {Sample} a @param {Sample | undefined} b */
function isLevel(a, b) {
  const measures = /** @type {(keyof Sample)[]} */ (Object.keys(a));
  return b !== undefined && measures.every((name) => name === "timeS" || a[name] === b[name]);
}

/** @param {Stats} stats @param {number} timeS @param {number} room */
function add(stats, timeS, room) {
  const { last, samples } = seen.get(stats.entity) ?? { last: stats, samples: [] };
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
  seen.set(stats.entity, { last: stats, samples });
}

/** Takes an answer of the route `stats`. @param {{time: string, stats: Stats[]}} answer */
export function record({ time, stats }) {
  const timeS = Date.parse(time) / 1000;
  const room = Math.max(2, SAMPLES_MAX / stats.length);
  stats.forEach((one) => add(one, timeS, room));
}

/** The oldest first. @param {string} entity */
export const samplesOf = (entity) => seen.get(entity)?.samples ?? [];
