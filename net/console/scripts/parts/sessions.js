// An entity's sessions, with their holders and state.

import { changed, current } from "../address.js";
import { call } from "../api.js";
import { fill, html } from "../dom.js";
import * as format from "../format.js";
import { openDialog } from "./dialog.js";
import { actions } from "./form.js";
import { listingView } from "./listing.js";
import { describe, pageLink } from "./widgets.js";

const PAGE_ROWS = 50;
const STATE_CHARACTERS_MAX = 1 << 20;

/** @param {string} entity @param {string} id */
function openState(entity, id) {
  const content = html("pre", { tabindex: 0 });
  openDialog(`The state of ${format.visible(id)}`, content, "drawer");
  call("GET", "session_state", { query: { entity, session_id: id } }).then(
    ({ state, state_base64: binary }) => {
      const text = state ?? (binary ? `In base64: ${binary}` : "It has none any more.");
      fill(content, format.indented(format.visible(text.slice(0, STATE_CHARACTERS_MAX))));
    },
    (failure) => fill(content, describe(failure)),
  );
}

/** @param {string} entity @param {AbortSignal} signal */
export function sessionsView(entity, signal) {
  /** @param {import("../api.js").Options} options */
  async function fetch(options) {
    const skip = Math.max(Number(current().query.get("skip")) || 0, 0);
    /** @type {{sessions: Session[], more: boolean}} */
    const { sessions, more } = await call("GET", "sessions", {
      ...options,
      query: { entity, skip, limit: PAGE_ROWS },
    });
    const pager = actions(
      pageLink("Previous", skip > 0 && changed({ skip: Math.max(skip - PAGE_ROWS, 0) }), "prev"),
      pageLink("Next", more && changed({ skip: skip + PAGE_ROWS }), "next"),
    );
    return { rows: sessions, note: (more || skip > 0) && pager };
  }

  /** @param {Session} session */
  function state({ session_id: id, state_bytes: size }) {
    const click = () => openState(entity, id);
    return size > 0 && html("button", { class: "link", "data-key": id, click }, format.size(size));
  }

  return listingView(
    {
      columns: [
        ["Session", "text", (session) => format.visible(session.session_id)],
        ["Active", "number", (session) => format.count(session.active)],
        ["Retrying", "number minor", (session) => format.count(session.retrying)],
        ["Locked", "number minor", (session) => format.count(session.locked)],
        ["Held by", "", (session) => session.held && (session.client ?? "a receiver")],
        ["Until", "minor", ({ locked_until_time: time }) => time && format.time(time)],
        ["State", "number", state],
      ],
      fetch,
      whenEmpty: "No session has messages or state.",
    },
    signal,
  );
}
