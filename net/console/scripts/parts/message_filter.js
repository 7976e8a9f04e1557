// The conditions that select messages: in the address, and as a form.

import { changed } from "../address.js";
import { html } from "../dom.js";
import * as format from "../format.js";
import { field, form, input, submitButton } from "./form.js";
import { button, errorLine } from "./widgets.js";

const CONDITIONS = /** @type {const} */ ([
  "text",
  "description",
  "reason",
  "message_id",
  "where",
  "since",
  "before",
]);

/** An empty reason is a condition: it selects those that have none. @param {URLSearchParams} query */
export function selectionOf(query) {
  /** @type {MessageSelection} */
  const selection = {};
  for (const name of [...CONDITIONS, /** @type {const} */ ("group")]) {
    if (name === "reason" && query.has(name)) {
      selection.reason = query.getAll(name);
    } else if (name !== "reason" && query.get(name)) {
      selection[name] = query.get(name) ?? "";
    }
  }
  return selection;
}

/** Each condition in words. @param {MessageSelection} selection */
export function describeSelection(selection) {
  const {
    text,
    reason,
    where,
    since,
    before,
    sequence_numbers,
    group,
    description,
    message_id: id,
  } = selection;
  const numbers = sequence_numbers ?? [];
  return [
    numbers.length === 1 && `number ${numbers[0]}`,
    numbers.length > 1 && `the ${format.count(numbers.length)} that you ticked`,
    group && `cause ${format.visible(group)}`,
    reason && `reason: ${reason.map(format.reason).join(" or ")}`,
    description && `description contains: ${format.visible(description)}`,
    id && `message id: ${format.visible(id)}`,
    text && `body contains: ${format.visible(text)}`,
    where && `where ${format.visible(where)}`,
    since && `since ${format.time(since)}`,
    before && `before ${format.time(before)}`,
  ].filter((words) => typeof words === "string");
}

/** @param {boolean} dead Whether the place is a DLQ. @param {() => void} again Repeats the search. */
export function messageFilter(dead, again) {
  const moment = {
    type: "datetime-local",
    step: 1,
    input: (/** @type {{target: HTMLElement}} */ { target }) => target.classList.remove("blank"),
  };
  const inputs = {
    text: input("text", { type: "search", placeholder: "Any text" }),
    description: input("description", { placeholder: "Any text" }),
    reason: input("reason"),
    message_id: input("message_id", { placeholder: "Any id" }),
    where: input("where", { class: "code", placeholder: "region = 'eu'" }),
    since: input("since", moment),
    before: input("before", moment),
  };
  /** What the address gave each input. An input cannot hold every value exactly, so one that is
   * left alone keeps its condition as it was. @type {Record<string, string>} */
  const given = {};

  /** @param {import("../address.js").Changes} conditions */
  function go(conditions) {
    const before = location.hash;
    location.hash = changed({ ...conditions, from: undefined });
    if (location.hash === before) {
      again();
    }
  }

  function search() {
    const edited = CONDITIONS.filter((name) => inputs[name].value !== given[name]);
    const values = edited.map((name) => {
      const { value, type } = inputs[name];
      return [name, (type === moment.type ? new Date(value).toJSON() : value) || undefined];
    });
    go(Object.fromEntries(values));
  }

  function clear() {
    CONDITIONS.forEach((name) => (inputs[name].value = ""));
    go(Object.fromEntries([...CONDITIONS, "group"].map((name) => [name, undefined])));
  }

  const verb = dead ? "Died" : "Enqueued";
  const element = form(
    "filter",
    search,
    field("Body contains", inputs.text),
    dead && [field("Description contains", inputs.description), field("Reason", inputs.reason)],
    field("Message id", inputs.message_id),
    field("SQL filter", inputs.where, { blame: /SQL|filter|expression/i }),
    field(`${verb} since`, inputs.since, { blame: /^since/ }),
    field(`${verb} before`, inputs.before, { blame: /^before/ }),
    html("div", { class: "actions" }, submitButton("Search", ""), button("Clear", clear)),
    errorLine(),
  );
  return {
    element,

    /** @param {MessageSelection} selection */
    show(selection) {
      for (const name of CONDITIONS) {
        const value =
          name === "reason" ? (selection.reason?.join(" or ") ?? "") : (selection[name] ?? "");
        inputs[name].value = inputs[name].type === moment.type ? format.time(value) : value;
        given[name] = inputs[name].value;
        inputs[name].classList.toggle("blank", !value);
      }
      inputs.reason.placeholder = selection.reason?.[0] === "" ? format.reason("") : "Any reason";
    },
  };
}
