// One message in full, and what can be done with it.

import { changed, entityLink } from "../address.js";
import { call } from "../api.js";
import { fill, html } from "../dom.js";
import * as format from "../format.js";
import { PLACES, topicOf } from "../places.js";
import { confirm, openDialog } from "./dialog.js";
import { actions } from "./form.js";
import { openJob } from "./job_dialog.js";
import { button, describe, errorLine, needs, pageLink } from "./widgets.js";

const BODY_BYTES_MAX = 1 << 20;

/** These come first. The other members follow, under their own names. */
const LABELS = {
  dead_letter_reason: "Reason",
  dead_letter_source: "From",
  dead_lettered_time: "Died",
  enqueued_time: "Enqueued",
  delivery_count: "Failed attempts",
};
/** These may be stack traces, which need the whole width and their own lines. */
const TRACES = { dead_letter_description: "Description", last_error: "Last error" };
const SECTIONS = { properties: "Properties", annotations: "Annotations", footer: "Footer" };

/** @param {[string, string][]} pairs @param {string} style */
function facts(pairs, style = "") {
  const rows = pairs.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);
  return html("dl", { class: `facts ${style}` }, rows);
}

/** @param {Message} message @param {string[]} members */
function memberFacts(message, members) {
  return facts(
    members.map((member) => [
      /** @type {Record<string, string>} */ (LABELS)[member] ??
        member[0].toUpperCase() + member.slice(1).replaceAll("_", " "),
      (member.endsWith("_time") ? format.time : format.amqpValue)(message[member]),
    ]),
  );
}

/** @param {Message} message */
function bodySection(message) {
  const notes = [
    format.size(message.body_bytes ?? 0),
    message.body_text_from
      ? `read from ${message.body_text_from.join(", ")}`
      : message.body_base64 !== undefined && "binary, shown in base64",
    (message.body_truncated || message.body_text_truncated) &&
      `only the first ${format.size(BODY_BYTES_MAX)} is shown`,
  ];
  return [
    html("h3", {}, "Body ", html("small", {}, notes.filter(Boolean).join(" · "))),
    html("pre", { tabindex: 0 }, format.indented(format.body(message))),
  ];
}

/** @param {Message} message */
function details(message) {
  const leading = Object.keys(LABELS).filter((member) => member in message);
  const others = Object.keys(message).filter(
    (member) =>
      !(
        member in LABELS ||
        member in TRACES ||
        member in SECTIONS ||
        /^(body|sequence_number|state)/.test(member)
      ),
  );
  const sections = Object.entries(SECTIONS).map(([member, title]) => {
    const entries = message[member] ?? [];
    const pairs = Array.isArray(entries) ? entries : Object.entries(entries);
    /** @type {[string, string][]} */
    const shown = pairs.map(([key, value]) => [
      format.amqpValue(key),
      format.visible(JSON.stringify(value)),
    ]);
    return pairs.length > 0 && [html("h3", {}, title), facts(shown, "code")];
  });
  return [
    memberFacts(message, leading),
    Object.entries(TRACES).map(
      ([member, title]) =>
        message[member] && [
          html("h3", {}, title),
          html("pre", { class: "trace", tabindex: 0 }, format.amqpValue(message[member])),
        ],
    ),
    bodySection(message),
    sections,
    html("h3", {}, "Details"),
    memberFacts(message, others),
  ];
}

/** @param {string} name @param {Message} message */
function ruleLink(name, message) {
  const rule = message.properties?.["x-nixie-rule"];
  const link = html(
    "a",
    { href: entityLink(name, { view: "rules", rule }) },
    format.amqpValue(rule ?? ""),
  );
  return (
    typeof rule === "string" && topicOf(name) && html("p", {}, "The rule ", link, " failed on it.")
  );
}

/** @param {string} entity @param {number} number */
async function download(entity, number) {
  const whole = await call("GET", "message", { query: { entity, sequence_number: number } });
  const href = URL.createObjectURL(new Blob([JSON.stringify(whole), "\n"]));
  html("a", { href, download: `message-${number}.json` }).click();
  URL.revokeObjectURL(href);
}

/**
 * @param {string} name @param {import("../places.js").Place} place @param {Message} message
 * @param {() => void} gone @param {(error: unknown) => void} failed
 */
function buttons(name, place, message, gone, failed) {
  const number = message.sequence_number;
  const entity = name + (place === PLACES.retry ? "" : place.suffix);
  /** @param {string} to */
  const remove = (to) =>
    call("POST", "remove", { query: { entity }, body: { sequence_number: number, to } }).then(gone);
  /** @param {string} label @param {string} to */
  const move = (label, to) => button(label, () => remove(to).catch(failed), needs("Manage"));
  const selection = { sequence_numbers: [number], ...place.within };
  const redrive = () => openJob({ type: "redrive", name, place, selection, message }, gone);
  const warning = `This deletes 1 ${place.noun}, number ${number} of ${name}, for good.`;
  const destroy = () =>
    confirm(`Delete message ${number}`, warning, `Delete 1 ${place.noun}`, () => remove("nowhere"));
  return actions(
    place.dead
      ? button("Edit and redrive…", redrive, { class: "primary", ...needs("Manage") })
      : move("Dead-letter it", "dlq"),
    !place.dead && /deferred|retrying/.test(message.state) && move("Deliver it now", "active"),
    button("Delete…", destroy, needs("Manage")),
    place.dead &&
      message.group &&
      pageLink(
        "All with this cause",
        changed({ group: message.group, message: undefined, from: undefined }),
      ),
    button("Download", () => download(name + place.suffix, number).catch(failed)),
  );
}

/**
 * @param {string} name @param {import("../places.js").Place} place @param {string} number
 * @param {() => void} changedMessages
 */
export function openMessage(name, place, number, changedMessages) {
  const error = errorLine();
  const content = html("div", { class: "stack" }, error);
  const dialog = openDialog(`Message ${number}`, content, "drawer");
  /** @param {unknown} failure */
  const failed = (failure) => fill(error, describe(failure));
  const gone = () => {
    dialog.close();
    changedMessages();
  };
  const bounds = { from: number, limit: 1, body_bytes_max: BODY_BYTES_MAX, decode: true };
  call("GET", "messages", { query: { entity: name + place.suffix, ...bounds } }).then(
    ({ messages: [message] }) =>
      String(message?.sequence_number) === number
        ? fill(
            content,
            buttons(name, place, message, gone, failed),
            error,
            place.reasons && ruleLink(name, message),
            details(message),
          )
        : failed(`${name} has no such ${place.noun}. It may have been taken since.`),
    failed,
  );
  return dialog;
}
