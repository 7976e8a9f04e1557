// Signs in, frames the page, and shows the view that the address names.

import { current, ENTITY_PREFIX } from "./address.js";
import { call, connection, hasKey, signIn, signOut } from "./api.js";
import { fill, html } from "./dom.js";
import { runShortcut, showShortcuts } from "./keyboard.js";
import { clientsPage } from "./pages/clients.js";
import { clusterPage, clusterTrouble } from "./pages/cluster.js";
import { deadLettersPage } from "./pages/dead_letters.js";
import { entityPage } from "./pages/entity.js";
import { jobsPage } from "./pages/jobs.js";
import { overviewPage } from "./pages/overview.js";
import { signInPage } from "./pages/sign_in.js";
import { closeDialogs } from "./parts/dialog.js";
import { brand, button } from "./parts/widgets.js";
import { poll } from "./poll.js";
import { applyTheme, switchTheme } from "./theme.js";

const INFO_PAUSE_MS = 10_000;

/** @param {string} text */
const alarm = (text) => html("p", { class: "alarm", role: "alert", hidden: true }, text);

const unreachable = alarm("The broker is unreachable, so this page is out of date. Trying again…");
const diskFull = alarm("The broker's disk is full. It refuses sends until there is room.");
const main = html("main", { tabindex: -1 });
const clockDoubt = alarm(
  "The broker doubts its clock, so the time it was down expires nothing. See nixie clock.",
);

const clusterAlarm = alarm("");

/** The first is where any other address leads. @type {[string, string, (signal: AbortSignal) => View][]} */
const PAGES = [
  ["/", "Entities", overviewPage],
  ["/dead-letters", "Dead letters", deadLettersPage],
  ["/jobs", "Jobs", jobsPage],
  ["/clients", "Clients", clientsPage],
  ["/cluster", "Cluster", clusterPage],
];
const links = PAGES.map(([path, title]) => html("a", { href: `#${path}` }, title));

const clusterLink = links[links.length - 1];
clusterLink.hidden = true;

/** @param {string} path */
const pageOf = (path) => PAGES.find(([known]) => known === path) ?? PAGES[0];

/** Ends at signing out. */
let session = new AbortController();

/** @type {{path: string, view: View, life: AbortController} | undefined} */
let shown;

/** @param {string} path @param {AbortSignal} signal @returns {[string, View]} */
function pageAt(path, signal) {
  if (path.startsWith(ENTITY_PREFIX)) {
    const name = path.slice(ENTITY_PREFIX.length);
    return [name, entityPage(name, signal)];
  }
  const [, title, open] = pageOf(path);
  return [title, open(signal)];
}

function leavePage() {
  shown?.life.abort();
  shown = undefined;
  closeDialogs();
}

function route() {
  const { path, query } = current();
  if (shown?.path !== path) {
    leavePage();
    const life = new AbortController();
    const [title, view] = pageAt(path, life.signal);
    shown = { path, view, life };
    document.title = `${title} · nixie`;
    links.forEach((link, index) => (link.ariaCurrent = String(PAGES[index] === pageOf(path))));
    fill(main, view.element);
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  shown.view.show(query);
}

/** @param {Info} info */
function header(info) {
  const quiet = { class: "quiet" };
  return html(
    "header",
    { class: "top" },
    html("a", { href: "#/", class: "brand" }, brand()),
    html("nav", { "aria-label": "Pages" }, links),
    html("span", { class: "muted who" }, `${info.key_name} · nixie ${info.version}`),
    button("Shortcuts", showShortcuts, quiet),
    button("Theme", switchTheme, quiet),
    button("Sign out", () => askForKey(), quiet),
  );
}

/** @param {import("./api.js").Options} options */
async function refreshAlarms(options) {
  diskFull.hidden = !(await call("GET", "info", options)).disk_full;
  clockDoubt.hidden = !(await call("GET", "clock", options)).doubted;
  /** @type {Cluster} */
  const cluster = await call("GET", "cluster", options);
  clusterAlarm.textContent = clusterTrouble(cluster);
  clusterAlarm.hidden = clusterAlarm.textContent === "";
  clusterLink.hidden = cluster.cluster === null;
}

/** @param {Info} info */
function enter(info) {
  session = new AbortController();
  const { signal } = session;
  fill(
    document.body,
    header(info),
    html("div", { class: "alarms" }, unreachable, diskFull, clockDoubt, clusterAlarm),
    main,
  );
  addEventListener("hashchange", route, { signal });
  addEventListener("keydown", runShortcut, { signal });
  poll(
    signal,
    INFO_PAUSE_MS,
    refreshAlarms,
    () => {}, // The listeners below tell of every way in which this can fail.
  );
  route();
}

/** @param {string} [complaint] */
function askForKey(complaint) {
  signOut();
  session.abort();
  leavePage();
  document.title = "Sign in · nixie";
  fill(document.body, signInPage(enter, complaint));
  document.querySelector("input")?.focus();
}

connection.addEventListener("reached", () => (unreachable.hidden = true));
connection.addEventListener("unreachable", () => (unreachable.hidden = false));
connection.addEventListener("refused", (event) =>
  askForKey(/** @type {CustomEvent} */ (event).detail),
);

applyTheme();
if (hasKey()) {
  signIn().then(enter, (error) => askForKey(error.message));
} else {
  askForKey();
}
