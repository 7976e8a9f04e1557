// An entity's settings. The form is made from the broker's own description of them.

import { call, lacks } from "../api.js";
import { fill, html } from "../dom.js";
import * as format from "../format.js";
import { deadLetters } from "../history.js";
import { messagesHeld } from "../places.js";
import { confirm } from "./dialog.js";
import { actions, field, form, input, select, showError, submitButton } from "./form.js";
import { button, describe, errorLine } from "./widgets.js";

/** Settings that make the broker delete what is there already, with a count of what is at stake. */
const DESTRUCTIVE = { DeadLetterRetention: deadLetters, AutoDeleteOnIdle: messagesHeld };

/** @param {string} name @param {(stats: Stats) => number} count A topic's is its subscriptions'. */
async function countNow(name, count) {
  /** @type {{stats: Stats[]}} */
  const { stats } = await call("GET", "stats", { query: { entity: name } });
  return stats.reduce((sum, one) => sum + count(one), 0);
}

/** @param {Setting} setting @param {Entity} entity */
function control(setting, { properties }) {
  const [group, member] = setting.name.split(".");
  const value = member ? (properties[group]?.[member] ?? setting.default) : properties[group];
  const flag = setting.type === "boolean" || setting.type === "group";
  const element = flag
    ? input(setting.name, {
        type: "checkbox",
        checked: String(value) !== "false" && value !== null,
      })
    : setting.type === "choice"
      ? select(setting.name, setting.choices, value)
      : input(setting.name, { value: String(value ?? ""), placeholder: setting.default });
  element.disabled = setting.fixed;
  // An empty field asks for the default.
  const read = () => ("checked" in element && flag ? element.checked : element.value || null);
  const help = setting.help + (setting.fixed ? " It cannot change." : "");
  const blame = new RegExp(`\\b${setting.name}(?!\\.?\\w)`);
  const row = field(member ?? group, element, { help, blame });
  row.classList.toggle("member", member !== undefined);
  return { setting, row, read, original: read(), group: member && group };
}

/** @param {Entity} entity */
async function askToDelete({ entity, kind, subscription_count: subscriptions }) {
  const messages = format.counted(await countNow(entity, messagesHeld), "message");
  const parts = subscriptions ? `, its ${format.counted(subscriptions, "subscription")}` : "";
  const warning = `This deletes ${entity}${parts} and the ${messages} in it, dead letters included, for good.`;
  confirm(`Delete the ${kind}`, warning, `Delete it and ${messages}`, async () => {
    await call("DELETE", "entity", { query: { entity } });
    location.hash = "#/";
  });
}

/** @param {Entity} entity @param {Setting[]} settings @param {(entity: Entity) => void} saved */
function settingsForm(entity, settings, saved) {
  const controls = settings
    .filter((setting) => !setting.inert && setting.kinds.includes(entity.kind))
    .map((setting) => control(setting, entity));

  function hideUnused() {
    for (const { row, group } of controls) {
      row.hidden = controls.some(({ setting, read }) => setting.name === group && !read());
    }
  }

  async function save() {
    const edited = controls.filter(({ row, read, original }) => !row.hidden && read() !== original);
    const properties = Object.fromEntries(edited.map((one) => [one.setting.name, one.read()]));
    const query = { entity: entity.entity };
    const apply = () => call("PATCH", "entity", { query, body: { properties } }).then(saved);
    const warnings = [];
    for (const [name, count] of Object.entries(DESTRUCTIVE)) {
      const atStake =
        (properties[name] ?? "never") !== "never" && (await countNow(query.entity, count));
      if (atStake) {
        const messages = format.counted(atStake, "message");
        warnings.push(`With ${name} at ${properties[name]}, the broker may delete ${messages}.`);
      }
    }
    if (warnings.length === 0) {
      return apply();
    }
    confirm("Save the settings", warnings.join(" "), "Save", () =>
      apply().catch((error) => showError(element, error)),
    );
  }

  /** @param {string} title @param {boolean} extension */
  const section = (title, extension) => {
    const rows = controls.filter(({ setting }) => setting.extension === extension);
    return (
      rows.length > 0 &&
      html(
        "div",
        {},
        html("h2", {}, title),
        rows.map(({ row }) => row),
      )
    );
  };
  const remove = () => askToDelete(entity).catch((error) => showError(element, error));
  const element = form(
    "settings",
    save,
    html(
      "fieldset",
      { disabled: lacks("Manage") !== undefined, change: hideUnused },
      section("As in Azure", false),
      section("Only in nixie", true),
      actions(
        submitButton("Save changes"),
        html("p", { class: "success", role: "status" }),
        errorLine(),
        html("p", { class: "muted" }, lacks("Manage")),
        button(`Delete this ${entity.kind}…`, remove),
      ),
    ),
  );
  element.addEventListener("input", () => element.querySelector(".success")?.replaceChildren());
  hideUnused();
  return element;
}

/** @param {string} name @param {AbortSignal} signal @param {() => void} changed @returns {View} */
export function settingsView(name, signal, changed) {
  const element = html("section", { class: "card" });
  Promise.all([
    call("GET", "entity", { query: { entity: name }, signal }),
    call("GET", "settings", { signal }),
  ]).then(
    ([entity, { settings }]) => {
      /** @param {Entity} fresh */
      const saved = (fresh) => {
        fill(element, settingsForm(fresh, settings, saved));
        element.querySelector(".success")?.append("Saved.");
        element.querySelector("button")?.focus();
        changed();
      };
      fill(element, settingsForm(entity, settings, saved));
    },
    (error) => fill(element, html("p", { class: "error", role: "alert" }, describe(error))),
  );
  return { element, show() {} };
}
