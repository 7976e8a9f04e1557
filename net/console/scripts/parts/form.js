// Forms that put each error beside the field that caused it.

import { html } from "../dom.js";
import { describe, errorLine } from "./widgets.js";

let fieldCount = 0;

/** Which errors are a control's own. @type {WeakMap<Element, RegExp>} */
const blames = new WeakMap();

/** @param {string} name @param {import("../dom.js").Attributes} attributes */
export function input(name, attributes = {}) {
  return html("input", { name, autocomplete: "off", spellcheck: "false", ...attributes });
}

/** @param {string} name @param {string} text @param {number} rows */
export function textArea(name, text, rows) {
  return html("textarea", { name, rows, spellcheck: "false" }, text);
}

/** @param {string} name @param {string[]} choices @param {string} [chosen] */
export function select(name, choices, chosen) {
  const options = choices.map((choice) => html("option", { selected: choice === chosen }, choice));
  return html("select", { name }, options);
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {{help?: string, blame?: RegExp}} options Errors that match `blame` are shown here.
 */
export function field(label, control, { help, blame } = {}) {
  const id = (control.id = `field-${++fieldCount}`);
  const notes = html("div", { id: `${id}-notes` }, help && html("small", {}, help), errorLine());
  control.setAttribute("aria-describedby", notes.id);
  if (blame) {
    blames.set(control, blame);
  }
  return html("div", { class: "field" }, html("label", { for: id }, label), control, notes);
}

/**
 * The control that an error names first, or else one whose value it quotes.
 * @param {HTMLElement[]} controls @param {string} text
 */
function findCulprit(controls, text) {
  /** @param {Element} control */
  const position = (control) => blames.get(control)?.exec(text)?.index ?? Infinity;
  const named = controls.filter((control) => position(control) < Infinity);
  return (
    named.sort((a, b) => position(a) - position(b)).at(0) ??
    controls.find((one) => blames.has(one) && "value" in one && text.includes(`'${one.value}'`))
  );
}

/**
 * Shows an error at the field that caused it, or else in the form's own error line. With
 * undefined, it clears them all.
 * @param {HTMLFormElement} form @param {unknown} error
 */
export function showError(form, error) {
  form.querySelectorAll(".error").forEach((line) => line.replaceChildren());
  const controls = /** @type {HTMLElement[]} */ ([...form.elements]);
  controls.forEach((control) => (control.ariaInvalid = null));
  const text = describe(error);
  const culprit = findCulprit(controls, text);
  const line = culprit?.closest(".field")?.querySelector(".error");
  (line ?? form.querySelector(".error:not(.field *)"))?.append(text);
  if (culprit) {
    culprit.ariaInvalid = "true";
    culprit.focus();
  }
}

/**
 * A form that runs one submission at a time, and shows what that throws.
 * @param {string} name @param {() => unknown} submit @param {Child[]} children With an errorLine.
 */
export function form(name, submit, ...children) {
  const element = html("form", { class: name }, children);
  element.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (element.ariaBusy) {
      return;
    }
    element.ariaBusy = "true";
    showError(element, undefined);
    try {
      await submit();
    } catch (error) {
      showError(element, error);
    }
    element.ariaBusy = null;
  });
  return element;
}

/** @param {Child[]} children */
export const actions = (...children) => html("div", { class: "actions" }, children);

/** @param {string} label @param {string} tone */
export const submitButton = (label, tone = "primary") => html("button", { class: tone }, label);
