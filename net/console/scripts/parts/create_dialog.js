// Creates an entity. Only the settings that cannot change later are asked for here.

import { entityLink } from "../address.js";
import { call } from "../api.js";
import { fill, html } from "../dom.js";
import { openDialog } from "./dialog.js";
import { actions, field, form, input, select, showError, submitButton } from "./form.js";
import { errorLine } from "./widgets.js";

/** @param {string} [topic] Creates a subscription of this, and otherwise a queue or a topic. */
export function openCreate(topic) {
  /** @type {Setting[]} */
  let settings = [];
  const name = input("name", { required: true, autofocus: true });
  const kind = select("kind", topic ? ["subscription"] : ["queue", "topic"]);
  const options = html("div", { class: "stack" });

  function showOptions() {
    const fixed = settings.filter((one) => one.fixed && one.kinds.some((of) => of === kind.value));
    fill(
      options,
      fixed.map(({ name, help }) =>
        html("label", { class: "check", title: help }, input(name, { type: "checkbox" }), name),
      ),
    );
  }

  async function create() {
    const entity = (topic ? `${topic}/Subscriptions/` : "") + name.value.trim();
    const chosen = [...options.querySelectorAll("input")].map((box) => [box.name, box.checked]);
    const body = { properties: Object.fromEntries(chosen) };
    const made = await call("POST", "entity", { query: { entity, kind: kind.value }, body });
    location.hash = entityLink(made.entity);
  }

  const element = form(
    "stack",
    create,
    field("Name", name, { blame: /name|exists/i }),
    !topic && field("Kind", kind),
    options,
    errorLine(),
    actions(submitButton("Create")),
  );
  kind.addEventListener("change", showOptions);
  openDialog(topic ? `New subscription of ${topic}` : "New queue or topic", element);
  call("GET", "settings").then(
    (answer) => {
      settings = answer.settings;
      showOptions();
    },
    (error) => showError(element, error),
  );
}
