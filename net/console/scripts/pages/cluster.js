// A cluster's members, as its leader sees them.

import { call } from "../api.js";
import { html, patch } from "../dom.js";
import * as format from "../format.js";
import { listingView } from "../parts/listing.js";
import { badge, tile } from "../parts/widgets.js";

const CLOCK_SKEW_MS_MAX = 1000;

/** What every page should warn of, or "". @param {Cluster} cluster */
export function clusterTrouble({ cluster, quorum, spare_voters: spare, members }) {
  const lost = members.filter((member) => member.reachable === false).map(({ peer }) => peer);
  if (cluster !== null && !quorum) {
    return "The cluster has no quorum. It takes and delivers nothing until a majority is back.";
  }
  const risk = spare === 0 ? " One more loss stops the cluster." : "";
  return lost.length > 0 ? `The leader cannot reach ${lost.join(" or ")}.${risk}` : "";
}

/** @param {Member} member */
function health(member) {
  const silence = member.silent_ms === null ? "" : ` for ${format.age(member.silent_ms / 1000)}`;
  const troubles = [
    member.reachable === false && badge(`unreachable${silence}`, "bad"),
    member.disk_full && badge("disk full", "bad"),
    member.receiving_snapshot && badge("receiving a snapshot", "busy"),
    Math.abs(member.clock_ahead_ms) > CLOCK_SKEW_MS_MAX && badge("its clock differs", "warn"),
  ].filter(Boolean);
  return troubles.length > 0 ? troubles : member.reachable && badge("well", "good");
}

/** @param {Cluster} cluster */
function totals({ quorum, spare_voters: spare, term, kept_log_bytes: kept }) {
  const room = spare === null ? "" : `${format.counted(spare, "more node")} may fail`;
  return [
    tile("Quorum", quorum ? "Yes" : "No", room, !quorum ? "bad" : spare ? "good" : "warn"),
    tile("Term", format.count(term), "it rises with every election"),
    tile("Log kept", format.size(kept), "for members that lag"),
  ];
}

/** @param {AbortSignal} signal @returns {View} */
export function clusterPage(signal) {
  const tiles = html("div", { class: "tiles" });

  /** @param {import("../api.js").Options} options */
  async function fetch(options) {
    /** @type {Cluster} */
    const cluster = await call("GET", "cluster", options);
    patch(tiles, cluster.cluster !== null && totals(cluster));
    return { rows: cluster.members };
  }

  const members = listingView(
    {
      columns: [
        ["Peer", "name", (member) => format.visible(member.peer)],
        ["Id", "minor", (member) => member.id],
        ["Role", "", (member) => member.role],
        ["Entries behind", "number", ({ lag_entries: lag }) => lag !== null && format.count(lag)],
        ["State", "text", health],
      ],
      fetch,
      whenEmpty: "This broker is a single node.",
    },
    signal,
  );
  const title = html("header", { class: "title" }, html("h1", {}, "Cluster"));
  return { element: html("div", { class: "stack" }, title, tiles, members.element), show() {} };
}
