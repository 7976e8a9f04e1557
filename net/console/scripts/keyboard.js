// Shortcuts. Everything that they do can also be reached with Tab and Enter.

import { html } from "./dom.js";
import { openDialog } from "./parts/dialog.js";
import { switchTheme } from "./theme.js";

/** @param {string} selector @param {ParentNode | null | undefined} within */
const find = (selector, within = document) =>
  /** @type {HTMLElement | null | undefined} */ (within?.querySelector(selector));

const focusedRow = () => document.activeElement?.closest("tr");

/** @param {number} step */
function moveByRows(step) {
  const rows = [...document.querySelectorAll("main tbody tr:has(a)")];
  const index = rows.findIndex((row) => row === focusedRow());
  find("a", rows[index < 0 ? 0 : index + step] ?? null)?.focus();
}

/** @type {Record<string, [string, () => unknown]>} */
const SHORTCUTS = {
  "/": ["Search", () => find("input[type=search]")?.focus()],
  j: ["Next row", () => moveByRows(1)],
  k: ["Previous row", () => moveByRows(-1)],
  x: ["Select the row's message", () => find("[type=checkbox]", focusedRow() ?? null)?.click()],
  n: ["Next page", () => find("[rel=next]")?.click()],
  p: ["Previous page", () => find("[rel=prev]")?.click()],
  e: ["All entities", () => (location.hash = "#/")],
  t: ["Light or dark", switchTheme],
  "?": ["This list", showShortcuts],
};

export function showShortcuts() {
  const rows = Object.entries(SHORTCUTS).map(([key, [meaning]]) => [
    html("dt", {}, html("kbd", {}, key)),
    html("dd", {}, meaning),
  ]);
  openDialog("Keyboard shortcuts", html("dl", { class: "facts" }, rows));
}

/** @param {KeyboardEvent} event */
export function runShortcut(event) {
  const typing = document.activeElement?.matches("input:not([type=checkbox]), textarea, select");
  const modified = event.ctrlKey || event.metaKey || event.altKey;
  if (!typing && !modified && !find("dialog[open]") && Object.hasOwn(SHORTCUTS, event.key)) {
    event.preventDefault();
    SHORTCUTS[event.key][1]();
  }
}
