// Sends a test message.

import { call } from "../api.js";
import { fill, html } from "../dom.js";
import { openDialog } from "./dialog.js";
import { actions, field, form, input, submitButton, textArea } from "./form.js";
import { button, errorLine } from "./widgets.js";

/** @type {[member: string, label: string, blame: RegExp][]} */
const MEMBERS = [
  ["subject", "Subject", /subject/i],
  ["content_type", "Content type", /content.?type/i],
  ["message_id", "Message id", /message.?id/i],
  ["session_id", "Session id", /session/i],
];

/** @param {string} text */
function parseProperties(text) {
  try {
    return text.trim() ? JSON.parse(text) : undefined;
  } catch (error) {
    throw new Error(`The properties are not JSON: ${/** @type {Error} */ (error).message}`);
  }
}

/** @param {string} entity A queue or topic. @param {() => void} sent */
export function openSend(entity, sent) {
  const body = textArea("body", "", 7);
  const properties = input("properties", { class: "code", placeholder: '{"region": "eu"}' });
  const inputs = MEMBERS.map(([member]) => input(member));
  const status = html("p", { class: "success", role: "status" });
  body.autofocus = true;

  async function send() {
    fill(status);
    const message = {
      ...Object.fromEntries(inputs.map(({ name, value }) => [name, value || undefined])),
      body: body.value,
      properties: parseProperties(properties.value),
    };
    const answer = await call("POST", "send", { query: { entity }, body: { messages: [message] } });
    const [number] = answer.sequence_numbers;
    fill(status, number ? `Sent message ${number}.` : "Sent.");
    sent();
  }

  const element = form(
    "stack",
    send,
    field("Body", body),
    field("Properties, as JSON", properties, { blame: /propert/i }),
    html(
      "div",
      { class: "pairs" },
      MEMBERS.map(([, label, blame], index) => field(label, inputs[index], { blame })),
    ),
    status,
    errorLine(),
    actions(
      button("Close", () => dialog.close()),
      submitButton("Send"),
    ),
  );
  const dialog = openDialog(`Send a message to ${entity}`, element);
}
