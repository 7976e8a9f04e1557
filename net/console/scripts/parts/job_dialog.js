// A redrive or a purge: a dry run counts it, the user confirms that count, and then it runs.

import { call, isUnreachable } from "../api.js";
import { fill, html, patch } from "../dom.js";
import * as format from "../format.js";
import { PLACES } from "../places.js";
import { sleep } from "../poll.js";
import { openDialog } from "./dialog.js";
import { actions, field, form, input, showError, submitButton, textArea } from "./form.js";
import { cancelJob, jobOutcome, jobProgress, VERBS } from "./job_list.js";
import { describeSelection } from "./message_filter.js";
import { badge, button, errorLine } from "./widgets.js";

const WATCH_MS_MAX = 400;

/**
 * @typedef {object} Wish
 * @property {Job["type"]} type
 * @property {string} name The entity.
 * @property {import("../places.js").Place} place
 * @property {MessageSelection} selection
 * @property {Message} [message] The one that is selected, if its body may be edited.
 */

/** @param {Message} message */
function bodyEditor(message) {
  const member = message.body_base64 === undefined ? "body" : "body_base64";
  if (message[member] === undefined || message.body_truncated) {
    const why = "This body is kept as it is: it is too long to edit here, or is not plain data.";
    return { element: html("p", { class: "muted" }, why), read: () => ({}) };
  }
  const area = textArea("body", message[member], 10);
  area.autofocus = true;
  // A text area changes line endings, so a body that was not edited is not sent.
  const original = area.value;
  const warning = html("p", { class: "failure", role: "status" });
  if (member === "body" && /^\s*[[{]/.test(original) && format.isJson(original)) {
    area.addEventListener("input", () =>
      fill(warning, !format.isJson(area.value) && "The body was JSON, and is so no longer."),
    );
  }
  return {
    element: [
      field(member === "body" ? "Body" : "Body, in base64", area, { blame: /\bbody/ }),
      warning,
    ],
    read: () => (area.value === original ? {} : { [member]: area.value }),
  };
}

function repairFields() {
  const old = input("replace", { class: "code" });
  const fresh = input("with", { class: "code" });
  const merge = input("merge_patch", { class: "code", placeholder: '{"version": 2}' });
  return {
    inputs: [old, fresh, merge],
    elements: [
      field("Replace in each body", old, { blame: /\breplace\b/ }),
      field("With", fresh),
      html(
        "div",
        { class: "wide" },
        field("Merge into each JSON body", merge, { blame: /patch/i }),
      ),
    ],
    // Spaces count here, and nothing is a replacement too.
    read: () => ({
      ...((old.value || fresh.value) && { replace: old.value, with: fresh.value }),
      ...(merge.value.trim() && { merge_patch: merge.value }),
    }),
  };
}

/** @param {Job} job */
function previews(job) {
  return job.previews.map(({ sequence_number: number, before, after }) =>
    html(
      "div",
      { class: "pairs preview" },
      html("small", {}, `Message ${number}, before`),
      html("small", {}, "After"),
      html("pre", {}, format.visible(before)),
      html("pre", {}, format.visible(after)),
    ),
  );
}

/** @param {Wish} wish */
function planFields({ type, name, place, selection, message }) {
  const editor = message && bodyEditor(message);
  const repair = type === "redrive" && !message ? repairFields() : undefined;
  const inputs = {
    action: input("action", { class: "code", placeholder: "SET version = 2" }),
    destination: input("destination", { placeholder: place.within ? "Where each died" : name }),
    stop_after_failures: input("stop_after_failures", {
      inputmode: "numeric",
      placeholder: "Never",
    }),
    limit: input("limit", { inputmode: "numeric", placeholder: "No limit" }),
    rate_per_second: input("rate_per_second", { inputmode: "numeric", placeholder: "No limit" }),
  };
  const element = html(
    "fieldset",
    { class: "pairs" },
    editor && html("div", { class: "wide" }, editor.element),
    type === "redrive" && [
      field("Change properties", inputs.action, { blame: /SQL|\baction|expression/i }),
      field("Send to", inputs.destination, { blame: /destination/i }),
    ],
    repair?.elements,
    !message && [
      field("At most this many", inputs.limit, { blame: /^limit/ }),
      field("Messages a second", inputs.rate_per_second, { blame: /^rate_per_second/ }),
    ],
    repair &&
      field("Stop once this many have died again", inputs.stop_after_failures, {
        blame: /^stop_after/,
      }),
  );
  const read = () => {
    const values = Object.entries(inputs).map(([key, { value }]) => [key, value.trim()]);
    const given = Object.fromEntries(values.filter(([, value]) => value));
    return { type, selection, ...given, ...editor?.read(), ...repair?.read() };
  };
  // These change which messages are taken, so the count must be made again.
  const deciding = [
    inputs.limit,
    ...(repair?.inputs ?? []),
    ...(place.within ? [inputs.destination] : []),
  ];
  return { element, read, deciding };
}

/**
 * Follows a job until it ends, also across a restart of the broker.
 * @param {Job} job @param {() => boolean} wanted @param {(job: Job) => void} show
 */
async function watch(job, wanted, show) {
  for (let pauseMs = 25; job.state === "running" && wanted(); pauseMs *= 2) {
    show(job);
    await sleep(Math.min(pauseMs, WATCH_MS_MAX));
    try {
      job = document.hidden ? job : await call("GET", "job", { query: { id: job.id } });
    } catch (error) {
      if (!isUnreachable(error)) {
        throw error;
      }
    }
  }
  return job;
}

/** @param {Wish} wish */
function scope({ name, place, selection }) {
  const conditions = describeSelection(selection);
  return html(
    "p",
    {},
    `${conditions.length > 0 ? "From the" : "All"} ${place.noun}s of ${name}`,
    place === PLACES.main && ", be they active, scheduled, deferred or retrying",
    conditions.length > 0 ? [":", conditions.map((words) => badge(words))] : ".",
  );
}

/** @param {Wish} wish @param {() => void} changedMessages */
export function openJob(wish, changedMessages) {
  const { type, name, place } = wish;
  const fields = planFields(wish);
  const status = html("div", { class: "outcome", role: "status" });
  const go = submitButton("Dry run");
  const stop = button("Cancel", () => (running ? cancel(running) : dialog.close()));
  /** What the dry run found, while that holds. */
  let count = 0;
  /** @type {Job | undefined} */
  let running;

  /** @param {Job} job */
  const cancel = (job) => cancelJob(job).catch((error) => showError(element, error));

  /** @param {number} found */
  function offer(found) {
    count = found;
    go.textContent = count ? `${VERBS[type]} ${format.counted(count, place.noun)}` : "Dry run";
    go.className = count && type === "purge" ? "danger" : "primary";
  }

  /** @param {object} changes */
  async function run(changes) {
    const body = { ...fields.read(), ...changes };
    fields.deciding.forEach((control) => (control.readOnly = true));
    try {
      running = await call("POST", "jobs", { query: { entity: name + place.suffix }, body });
      fields.element.disabled = go.disabled = !running?.dry_run;
      const show = (/** @type {Job} */ job) => patch(status, jobProgress(job), jobOutcome(job));
      const job = await watch(/** @type {Job} */ (running), () => dialog.open, show);
      if (job.state === "running" && job.dry_run) {
        await cancelJob(job);
      }
      patch(
        status,
        !job.dry_run && jobProgress(job),
        jobOutcome(job),
        !wish.message && previews(job),
      );
      return job;
    } finally {
      running = undefined;
      fields.deciding.forEach((control) => (control.readOnly = false));
    }
  }

  async function rehearse() {
    const job = await run({
      dry_run: true,
      rate_per_second: undefined,
      stop_after_failures: undefined,
    });
    offer(job.state === "done" ? job.taken : 0);
    if (count > 0 && type === "purge") {
      status.append(html("strong", {}, "A purge cannot be undone."));
      stop.focus();
    }
  }

  async function perform() {
    // More may have arrived since the dry run, and those were not confirmed.
    const job = await run({ limit: count }).catch((error) => {
      // With no answer it may have run all the same, and the count no longer holds.
      offer(isUnreachable(error) ? 0 : count);
      throw error;
    });
    go.remove();
    stop.textContent = "Close";
    stop.focus();
    if (job.taken > 0 || job.state === "running") {
      changedMessages();
    }
  }

  const element = form(
    "stack",
    () => (count > 0 ? perform() : rehearse()),
    scope(wish),
    fields.element,
    status,
    errorLine(),
    actions(stop, go),
  );
  // The second half of a double click must not confirm what the first half counted.
  go.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
  for (const control of fields.deciding) {
    control.addEventListener("input", () => {
      offer(0);
      fill(status);
    });
  }
  const title = wish.message ? "Edit and redrive" : `${VERBS[type]} ${place.noun}s`;
  const dialog = openDialog(title, element);
  element.requestSubmit();
}
