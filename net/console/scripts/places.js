// The places in which an entity keeps messages, by their names in the console's addresses.

/**
 * @typedef {object} Place
 * @property {string} title
 * @property {string} suffix Follows the entity's path in the API.
 * @property {string} noun
 * @property {(stats: Stats) => number} count
 * @property {(stats: Stats) => Record<string, number>} [reasons] Only a DLQ has them.
 * @property {boolean} [dead] Its messages can be redriven.
 * @property {MessageSelection} [within] It is only these of the messages at its address.
 */

/** @type {Record<string, Place>} */
export const PLACES = {
  dlq: {
    title: "Dead letters",
    suffix: "/$DeadLetterQueue",
    noun: "dead letter",
    dead: true,
    count: (stats) => stats.dead_letter,
    reasons: (stats) => stats.dead_letter_reasons,
  },
  transfer_dlq: {
    title: "Transfer dead letters",
    suffix: "/$Transfer/$DeadLetterQueue",
    noun: "transfer dead letter",
    dead: true,
    count: (stats) => stats.transfer_dead_letter,
    reasons: (stats) => stats.transfer_dead_letter_reasons,
  },
  forwarded: {
    title: "Forwarded dead letters",
    suffix: "",
    noun: "forwarded dead letter",
    dead: true,
    within: { forwarded: true },
    count: (stats) => stats.forwarded_dead_letter,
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
  const places = Object.values(PLACES).filter((place) => !place.within);
  return places.reduce((sum, place) => sum + place.count(stats), stats.transferring);
}

/** The view that shows the dead letters in a place of the API's. @param {string} place */
export const deadView = (place) => (place === "main" ? "forwarded" : place);

/** The topic of a subscription, or undefined. @param {string} entity */
export const topicOf = (entity) => /^(.+)\/subscriptions\/[^/]+$/i.exec(entity)?.[1];
