// One entity. A topic shows its subscriptions; the others show their counts and their messages.

import { amend, current, entityLink } from "../address.js";
import { call } from "../api.js";
import { fill, html, patch } from "../dom.js";
import * as format from "../format.js";
import { recall, record } from "../history.js";
import { causeList } from "../parts/causes.js";
import { openCreate } from "../parts/create_dialog.js";
import { entityTable } from "../parts/entity_table.js";
import { faultNotice } from "../parts/fault.js";
import { actions } from "../parts/form.js";
import { jobList } from "../parts/job_list.js";
import { messageList } from "../parts/message_list.js";
import { pauseNotice } from "../parts/pause.js";
import { receiversView } from "../parts/receivers.js";
import { rulesView } from "../parts/rules.js";
import { openSend } from "../parts/send_dialog.js";
import { sessionsView } from "../parts/sessions.js";
import { settingsView } from "../parts/settings.js";
import { summary } from "../parts/summary.js";
import { badge, button, errorLine, needs, reportTo } from "../parts/widgets.js";
import { PLACES, topicOf } from "../places.js";
import { poll } from "../poll.js";

const PAUSE_MS = 1000;

/** The tabs that list something other than messages. @type {Record<string, typeof rulesView>} */
const LISTINGS = { rules: rulesView, sessions: sessionsView, receivers: receiversView };

/** @param {Entity} entity @param {() => void} sent */
function title({ entity: name, kind, properties, partition_count: partitions }, sent) {
  const topic = topicOf(name);
  const send = () => openSend(topic ?? name, sent);
  return [
    html(
      "h1",
      {},
      topic ? [html("a", { href: entityLink(topic) }, topic), name.slice(topic.length)] : name,
    ),
    html(
      "span",
      {},
      badge(kind),
      properties.RequiresSession && badge("sessions"),
      partitions > 1 && badge(`${partitions} partitions`),
      properties.ForwardTo && badge(`forwards to ${properties.ForwardTo}`),
    ),
    actions(
      kind === "topic" && button("New subscription…", () => openCreate(name), needs("Manage")),
      button(topic ? "Send to its topic…" : "Send a message…", send, needs("Send")),
    ),
  ];
}

/** The tabs, each with its title and count. @param {Entity} entity @returns {[string, string, number?][]} */
function tabsOf({ kind, properties, stats, subscription_count }) {
  /** @type {[string, string, number?][]} */
  const places = Object.entries(PLACES)
    .filter(
      ([key, place]) =>
        !place.within || place.count(stats) > 0 || current().query.get("view") === key,
    )
    .map(([key, { title, count }]) => [key, title, count(stats)]);
  if (kind === "topic") {
    return [
      ["subscriptions", "Subscriptions", subscription_count],
      ["settings", "Settings"],
    ];
  }
  /** @type {[string, string][]} */
  const rules = kind === "subscription" ? [["rules", "Rules"]] : [];
  /** @type {[string, string][]} */
  const sessions = properties.RequiresSession ? [["sessions", "Sessions"]] : [];
  return [...places, ...rules, ...sessions, ["receivers", "Receivers"], ["settings", "Settings"]];
}

/** @param {string} name @param {AbortSignal} signal @returns {View} */
export function entityPage(name, signal) {
  const heading = html("header", { class: "title" }, html("h1", {}, name));
  const error = errorLine();
  const fault = faultNotice(changed);
  const pause = pauseNotice(changed);
  const causes = causeList({ entity: name, limit: 5 });
  const overview = summary(causes.element, signal);
  const jobs = jobList();
  const subscriptions = entityTable("This topic has no subscriptions yet.");
  const tabs = html("nav", { class: "tabs", "aria-label": "Views" });
  const content = html("div");
  overview.element.hidden = true;

  /** @type {Entity | undefined} */
  let entity;

  /** @type {string | null} */
  let shownGroup = null;
  let jobsRunning = 0;
  /** @type {{key: string, view: View & {reload?: () => void}, life: AbortController} | undefined} */
  let tab;

  function changed() {
    hurry();
    tab?.view.reload?.();
  }

  /** @param {string} key @param {string} path */
  function openTab(key, path) {
    tab?.life.abort();
    const life = new AbortController();
    const ends = AbortSignal.any([signal, life.signal]);
    const view =
      key === "settings"
        ? settingsView(path, ends, hurry)
        : key === "subscriptions"
          ? subscriptions
          : (LISTINGS[key]?.(path, ends) ?? messageList(path, key, ends, changed));
    fill(content, view.element);
    return { key, view, life };
  }

  /** @param {Entity} entity */
  function draw(entity) {
    const link = (/** @type {[string, string, number?]} */ [view, label, count]) =>
      html(
        "a",
        { href: entityLink(entity.entity, { view }), "aria-current": view === tab?.key && "page" },
        label,
        count !== undefined && badge(format.count(count)),
      );
    patch(heading, title(entity, changed));
    pause.update(entity);
    patch(tabs, tabsOf(entity).map(link));
    overview.element.hidden = entity.kind === "topic" || tab?.key === "settings";
    overview.update(entity.stats);
  }

  /** @param {URLSearchParams} query */
  function show(query) {
    if (!entity) {
      return;
    }
    const all = tabsOf(entity);
    const key = all.find(([key]) => key === query.get("view"))?.[0];
    if (key === undefined) {
      // The choice goes into the address, as it may be another by the time that is shared.
      const usual = entity.kind === "topic" || entity.properties.ForwardTo ? all[0][0] : "main";
      amend({ view: all.find(([, , count]) => count)?.[0] ?? usual });
      return;
    }
    tab = tab?.key === key ? tab : openTab(key, entity.entity);
    tab.view.show(query);
    draw(entity);
    // A cause's messages are below the fold.
    if (query.has("group") && query.get("group") !== shownGroup) {
      tabs.scrollIntoView();
    }
    shownGroup = query.get("group");
  }

  /** @param {Job[]} all */
  function showJobs(all) {
    const running = all.filter((job) => job.state === "running" && !job.dry_run);
    if (running.length < jobsRunning) {
      tab?.view.reload?.();
    }
    jobsRunning = running.length;
    jobs.update(running);
  }

  /** @param {import("../api.js").Options} options */
  async function refresh(options) {
    /** @param {string} route */
    const get = (route) => call("GET", route, { ...options, query: { entity: name } });
    if (!entity) {
      await recall({ entity: name }, options);
    }
    const [fresh, counts, { jobs: all }] = await Promise.all(["entity", "stats", "jobs"].map(get));
    record(counts);
    entity = /** @type {Entity} */ (fresh);
    if (entity.kind === "topic") {
      subscriptions.update(counts.stats);
    } else {
      entity.stats = counts.stats[0];
      await Promise.all([fault.update(entity.stats), causes.refresh(options)]);
    }
    signal.throwIfAborted();
    showJobs(all);
    if (tab) {
      draw(entity);
    } else {
      show(current().query);
    }
  }

  const hurry = poll(signal, PAUSE_MS, refresh, reportTo(error));
  const parts = [
    heading,
    error,
    pause.element,
    fault.element,
    overview.element,
    jobs.element,
    tabs,
    content,
  ];
  return { element: html("div", { class: "stack" }, parts), show };
}
