// Jobs, as lines with their progress.

import { entityLink } from "../address.js";
import { call } from "../api.js";
import { fill, html, patch } from "../dom.js";
import * as format from "../format.js";
import { deadView, PLACES } from "../places.js";
import { badge, button, describe, errorLine, needs } from "./widgets.js";

export const VERBS = { purge: "Purge", redrive: "Redrive" };
const PAST = { purge: "Purged", redrive: "Redrove" };
const TONES = { running: "busy", done: "good", cancelled: "", failed: "bad" };

/** @param {Job} job */
const viewOf = (job) => (job.type === "redrive" ? deadView(job.place) : job.place);

/** @param {number} count @param {string} why @param {string | null} first */
const passedOver = (count, why, first) =>
  count > 0 &&
  html(
    "span",
    { class: "failure" },
    ` Left ${format.count(count)} ${why}. The first: ${format.visible(first ?? "")}`,
  );

/** @param {Job} job */
export const cancelJob = (job) => call("DELETE", "job", { query: { id: job.id } });

/** @param {Job} job */
export function jobProgress({ state, examined, total }) {
  const value = state === "done" ? 1 : examined / Math.max(total, 1);
  return html("progress", { value, "aria-label": "Progress" });
}

/** @param {{filter_failures?: number, filter_error?: string | null}} result Of a job or a search. */
export function filterFailures({ filter_failures: count, filter_error: cause }) {
  const words = ` The filter failed on ${format.counted(count ?? 0, "message")}: ${format.visible(cause ?? "")}`;
  return Boolean(count) && html("span", { class: "failure" }, words);
}

/** @param {Job} job */
export function jobOutcome(job) {
  const { noun } = PLACES[viewOf(job)];
  const deed = job.dry_run
    ? `Dry run: would ${job.type} ${format.count(job.taken)} of ${format.counted(job.total, noun)}`
    : `${PAST[job.type]} ${format.counted(job.taken, noun)}`;
  return html(
    "span",
    {},
    job.state === "cancelled" && "Cancelled. ",
    `${deed}${job.state === "running" ? " so far…" : "."}`,
    job.skipped_locked > 0 && ` Passed over ${format.count(job.skipped_locked)} that are locked.`,
    passedOver(job.skipped_unfit, "that the repair does not fit", job.unfit_error),
    passedOver(job.skipped_source, "that cannot return", job.source_error),
    job.broken_json > 0 &&
      html(
        "span",
        { class: "failure" },
        ` The repair breaks the JSON of ${format.count(job.broken_json)}.`,
      ),
    job.died_again > 0 &&
      html("span", { class: "failure" }, ` ${format.count(job.died_again)} died again.`),
    filterFailures(job),
    job.message && html("span", { class: "failure" }, ` It failed: ${job.message}`),
  );
}

export function jobList() {
  const lines = html("div");
  const error = errorLine();

  /** @param {Job} job */
  function line(job) {
    const cancel = () => cancelJob(job).catch((failure) => fill(error, describe(failure)));
    return html(
      "div",
      { class: "job", "data-key": job.id },
      html("span", {}, badge(job.state, TONES[job.state])),
      html(
        "span",
        {},
        `${VERBS[job.type]} of `,
        html("a", { href: entityLink(job.entity, { view: viewOf(job) }) }, job.entity),
        job.to_sources && " to their sources",
        job.destination !== job.entity && job.destination && ` to ${job.destination}`,
        html("small", {}, `Job ${job.id} · ${format.time(job.started_time)}`),
      ),
      html("div", { class: "outcome" }, jobProgress(job), jobOutcome(job)),
      job.state === "running" && button("Cancel", cancel, needs("Manage")),
    );
  }

  const element = html("section", { class: "card", hidden: true }, lines, error);
  return {
    element,

    /** @param {Job[]} jobs The oldest first. */
    update(jobs) {
      element.hidden = jobs.length === 0;
      patch(lines, jobs.toReversed().map(line));
    },
  };
}
