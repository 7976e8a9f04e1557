// Running and recent redrives and purges, whoever started them.

import { call } from "../api.js";
import { html } from "../dom.js";
import { jobList } from "../parts/job_list.js";
import { errorLine, reportTo } from "../parts/widgets.js";
import { poll } from "../poll.js";

const PAUSE_MS = 1000;

/** @param {AbortSignal} signal @returns {View} */
export function jobsPage(signal) {
  const list = jobList();
  const error = errorLine();
  const none = html("p", { class: "card empty", hidden: true }, "No recent redrives or purges.");

  /** @param {import("../api.js").Options} options */
  async function refresh(options) {
    /** @type {{jobs: Job[]}} */
    const { jobs } = await call("GET", "jobs", options);
    list.update(jobs.filter((job) => !job.dry_run));
    none.hidden = !list.element.hidden;
  }

  poll(signal, PAUSE_MS, refresh, reportTo(error));
  const title = html("header", { class: "title" }, html("h1", {}, "Jobs"));
  return { element: html("div", { class: "stack" }, title, error, list.element, none), show() {} };
}
