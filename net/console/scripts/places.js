// The places in which an entity keeps messages, by their names in the console's addresses.

/**
 * @typedef {object} Place
 * @property {string} title
 * @property {string} suffix Follows the entity's path in the API.
 * @property {string} noun
 * @property {(stats: Stats) => number} count
 * @property {(stats: Stats) => Record<string, number>} [reasons] Only a DLQ has them.
 */

/** @type {Record<string, Place>} */
export const PLACES = {
  dlq: {
    title: "Dead letters",
    suffix: "/$DeadLetterQueue",
    noun: "dead letter",
    count: (stats) => stats.dead_letter,
    reasons: (stats) => stats.dead_letter_reasons,
  },
  transfer_dlq: {
    title: "Transfer dead letters",
    suffix: "/$Transfer/$DeadLetterQueue",
    noun: "transfer dead letter",
    count: (stats) => stats.transfer_dead_letter,
    reasons: (stats) => stats.transfer_dead_letter_reasons,
  },
  main: {
    title: "Active",
    suffix: "",
    noun: "message",
    count: (stats) => stats.active + stats.scheduled + stats.deferred,
  },
  retry: {
    title: "Retrying",
    suffix: ";retry",
    noun: "retrying message",
    count: (stats) => stats.retrying,
  },
};

/** @param {Stats} stats */
export function messagesHeld(stats) {
  return Object.values(PLACES).reduce((sum, place) => sum + place.count(stats), stats.transferring);
}

/** The topic of a subscription, or undefined. @param {string} entity */
export const topicOf = (entity) => /^(.+)\/subscriptions\/[^/]+$/i.exec(entity)?.[1];
