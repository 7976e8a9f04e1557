// Tells that a poison message has stopped delivery, and offers the ways to go on.

import { entityLink } from "../address.js";
import { ApiError, call } from "../api.js";
import { fill, html } from "../dom.js";
import { PLACES } from "../places.js";
import { confirm } from "./dialog.js";
import { actions } from "./form.js";
import { button, describe, errorLine, needs } from "./widgets.js";

/** Those who read a DLQ can fault it too. @param {string} name @param {number} number */
async function findPlace(name, number) {
  for (const view of ["main", "dlq", "transfer_dlq"]) {
    const query = { entity: name + PLACES[view].suffix, from: number, limit: 1, body_bytes_max: 0 };
    const page = await call("GET", "messages", { query }).catch((error) => {
      // An entity that forwards has no main queue to look in.
      if (!(error instanceof ApiError && error.status === 400)) {
        throw error;
      }
    });
    if (page?.messages[0]?.sequence_number === number) {
      return view;
    }
  }
  return undefined;
}

/** @param {string} name @param {string} view @param {number} number @param {() => void} changed */
function notice(name, view, number, changed) {
  const error = errorLine();
  /** @param {string} to */
  const remove = (to) =>
    call("POST", "remove", {
      query: { entity: name + PLACES[view].suffix },
      body: { sequence_number: number, to },
    }).then(changed);
  /** @param {string} to */
  const move = (to) => () => remove(to).catch((failure) => fill(error, describe(failure)));
  const warning = `This deletes 1 message, number ${number} of ${name}, for good.`;
  const destroy = () =>
    confirm("Delete the poison message", warning, "Delete 1 message", () => remove("nowhere"));
  return html(
    "section",
    { class: "fault", role: "alert" },
    html(
      "p",
      {},
      html("strong", {}, "Delivery has stopped. "),
      html("a", { href: entityLink(name, { view, message: number }) }, `Message ${number}`),
      " has used up its attempts, and the others wait behind it.",
    ),
    actions(
      button("Try it again", move("active"), needs("Manage")),
      view === "main" && button("Dead-letter it", move("dlq"), needs("Manage")),
      button("Delete it…", destroy, needs("Manage")),
    ),
    error,
  );
}

/** @param {() => void} changed */
export function faultNotice(changed) {
  const element = html("div");
  /** @type {number | null} */
  let shown = null;
  return {
    element,

    /** @param {Stats} stats */
    async update({ entity, faulted_sequence_number: number }) {
      if (number !== shown) {
        const view = number && (await findPlace(entity, number));
        fill(element, number && view ? notice(entity, view, number, changed) : null);
        shown = view ? number : null;
      }
    },
  };
}
