// Modal dialogs. The browser keeps the focus inside one, closes it on Escape, and gives the focus back.

import { html } from "../dom.js";
import { actions, form, submitButton } from "./form.js";
import { button, errorLine } from "./widgets.js";

/** @param {string} title @param {Child} content @param {string} shape */
export function openDialog(title, content, shape = "") {
  const close = button("×", () => dialog.close(), { class: "quiet", "aria-label": "Close" });
  /** @type {HTMLDialogElement} */
  const dialog = html(
    "dialog",
    { class: shape, "aria-label": title, close: () => dialog.remove() },
    html("header", {}, html("h2", {}, title), close),
    content,
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function closeDialogs() {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
}

/**
 * Asks before something is destroyed. The focus starts on the way out.
 * @param {string} title @param {string} warning @param {string} label @param {() => Promise<unknown>} act
 */
export function confirm(title, warning, label, act) {
  const cancel = button("Cancel", () => dialog.close(), { autofocus: true });
  const submit = () => act().then(() => dialog.close());
  const buttons = actions(cancel, submitButton(label, "danger"));
  /** @type {HTMLDialogElement} */
  const dialog = openDialog(
    title,
    form("stack", submit, html("p", {}, warning), errorLine(), buttons),
  );
}
