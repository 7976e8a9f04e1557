// Small pieces that several pages share.

import { isUnreachable, lacks } from "../api.js";
import { html } from "../dom.js";

/** @typedef {import("../dom.js").Attributes} Attributes */

export const brand = () => [html("img", { src: "icon.svg", alt: "" }), "nixie"];

/** @param {string} label @param {() => unknown} click @param {Attributes} attributes */
export function button(label, click, attributes = {}) {
  return html("button", { type: "button", click: () => click(), ...attributes }, label);
}

/** Disables a button, and says why, if the key lacks the right. @param {string} right */
export const needs = (right) => ({ disabled: lacks(right) !== undefined, title: lacks(right) });

/** @param {string} text @param {string} tone */
export const badge = (text, tone = "") => html("span", { class: `badge ${tone}` }, text);

/** @param {string} label @param {string} value @param {Child} note @param {string} tone */
export function tile(label, value, note, tone = "") {
  return html(
    "div",
    { class: `tile ${tone}` },
    html("span", {}, label),
    html("strong", {}, value),
    html("small", {}, note),
  );
}

/** @param {string} label @param {string | false} href @param {string} [rel] */
export function pageLink(label, href, rel) {
  return html("a", { class: "button", href, rel, "data-key": label }, label);
}

/** @param {Child} head The cells of the first row. @param {Child} rows @param {string} name */
export function table(name, head, rows) {
  const parts = [html("thead", {}, html("tr", {}, head)), html("tbody", {}, rows)];
  return html("div", { class: "scroller" }, html("table", { class: name }, parts));
}

/** A line that is empty until there is an error to tell. */
export const errorLine = () => html("p", { class: "error", role: "alert" });

/** @param {unknown} error */
export const describe = (error) => (error instanceof Error ? error.message : String(error ?? ""));

/** For a poll. The page's frame tells when the broker is unreachable. @param {HTMLElement} line */
export const reportTo = (line) => (/** @type {unknown} */ error) => {
  line.textContent = isUnreachable(error) ? "" : describe(error);
};
