// Receivers, with what each holds.

import { entityLink } from "../address.js";
import { call } from "../api.js";
import { html } from "../dom.js";
import * as format from "../format.js";
import { listingView } from "./listing.js";
import { badge } from "./widgets.js";

const ROWS_MAX = 200;
const BADGES = {
  main: "",
  dlq: "dead letters",
  transfer_dlq: "transfer dead letters",
  peek_lock: "",
  receive_and_delete: "deletes on receipt",
  browse: "browses",
};

/** @param {Receiver} receiver */
function held({ entity, place, locked, locked_sequence_numbers: numbers }) {
  const links = numbers.map((message) => [
    html("a", { href: entityLink(entity, { view: place, message }) }, String(message)),
    " ",
  ]);
  return [links, locked > numbers.length && "…"];
}

/** @param {string | undefined} entity All of them, if undefined. @param {AbortSignal} signal */
export function receiversView(entity, signal) {
  /** @param {import("../api.js").Options} options */
  async function fetch(options) {
    /** @type {{receivers: Receiver[], more: boolean}} */
    const { receivers, more } = await call("GET", "receivers", { ...options, query: { entity } });
    const note =
      (more || receivers.length > ROWS_MAX) && `These are the ${ROWS_MAX} that hold most.`;
    return { rows: receivers.slice(0, ROWS_MAX), note };
  }
  /** @param {Receiver} receiver */
  const source = ({ entity, place, mode }) => [
    html("a", { href: entityLink(entity, { view: place }) }, entity),
    [BADGES[place], BADGES[mode]].map((text) => text && badge(text)),
  ];
  return listingView(
    {
      columns: [
        ["Receives from", "name", source],
        ["Client", "", (receiver) => receiver.client],
        ["Session", "minor text", (receiver) => format.visible(receiver.session_id ?? "")],
        ["Ready for", "number minor", (receiver) => format.count(receiver.credit)],
        ["Locked", "number", (receiver) => format.count(receiver.locked)],
        ["Held longest", "minor text", held],
      ],
      fetch,
      whenEmpty: "No receiver is attached.",
    },
    signal,
  );
}
