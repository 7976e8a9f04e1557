// Tells that an entity is paused, and offers to let it go on.

import { call } from "../api.js";
import { fill, html } from "../dom.js";
import { actions } from "./form.js";
import { button, describe, errorLine, needs } from "./widgets.js";

/** @type {Record<string, string>} */
const EFFECTS = {
  Disabled: "It neither takes nor delivers messages.",
  SendDisabled: "It takes no messages. Those that it holds are still delivered.",
  ReceiveDisabled: "It delivers no messages. New ones still arrive.",
};

/** @param {() => void} changed */
export function pauseNotice(changed) {
  const element = html("div");
  let shown = "Active";
  return {
    element,

    /** @param {Entity} entity */
    update({ entity, properties: { Status: status } }) {
      if (status === shown) {
        return;
      }
      shown = status;
      const error = errorLine();
      const resume = () =>
        call("PATCH", "entity", {
          query: { entity },
          body: { properties: { Status: "Active" } },
        }).then(changed, (failure) => fill(error, describe(failure)));
      const words = html("p", {}, html("strong", {}, "Paused. "), EFFECTS[status]);
      const offer = actions(button("Resume", resume, needs("Manage")));
      fill(
        element,
        status in EFFECTS &&
          html("section", { class: "fault", role: "alert" }, words, offer, error),
      );
    },
  };
}
