// Who is connected, and what they hold.

import { call } from "../api.js";
import { html } from "../dom.js";
import * as format from "../format.js";
import { listingView } from "../parts/listing.js";
import { receiversView } from "../parts/receivers.js";
import { badge } from "../parts/widgets.js";

const ROWS_MAX = 200;

/** @param {import("../api.js").Options} options */
async function fetch(options) {
  /** @type {{connections: Connection[], more: boolean}} */
  const { connections, more } = await call("GET", "connections", options);
  const note =
    (more || connections.length > ROWS_MAX) && "There are more: nixie connections has them all.";
  return { rows: connections.sort((a, b) => b.locked - a.locked).slice(0, ROWS_MAX), note };
}

/** @param {AbortSignal} signal @returns {View} */
export function clientsPage(signal) {
  const connections = listingView(
    {
      columns: [
        [
          "Client",
          "name",
          ({ client, tls, websocket }) => [
            client,
            tls && badge("TLS"),
            websocket && badge("WebSocket"),
          ],
        ],
        ["Software", "minor text", (one) => format.visible(one.product || one.container_id)],
        ["Key", "minor", (one) => format.visible(one.key_name ?? "")],
        ["Since", "minor", (one) => format.time(one.opened_time)],
        ["Links", "number minor", (one) => format.count(one.links)],
        ["Receivers", "number", (one) => format.count(one.receivers)],
        ["Locked", "number", (one) => format.count(one.locked)],
      ],
      fetch,
      whenEmpty: "No AMQP client is connected.",
    },
    signal,
  );
  const parts = [
    html("header", { class: "title" }, html("h1", {}, "Clients")),
    html("h2", {}, "Connections"),
    connections.element,
    html("h2", {}, "Receivers"),
    receiversView(undefined, signal).element,
  ];
  return { element: html("div", { class: "stack" }, parts), show() {} };
}
