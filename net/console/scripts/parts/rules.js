// A subscription's rules.

import { call } from "../api.js";
import * as format from "../format.js";
import { listingView } from "./listing.js";

const RULES_SHOWN = 1000;

/** @param {Rule} rule */
function filterOf({ properties: { FilterType, SqlFilter, CorrelationFilter } }) {
  if (!CorrelationFilter) {
    const constant = FilterType === "False" ? "Nothing" : "Everything";
    return FilterType === "Sql" ? format.visible(SqlFilter.SqlExpression) : constant;
  }
  const { Properties = {}, ...fields } = CorrelationFilter;
  const system = Object.entries(fields).map(([name, value]) => [`sys.${name}`, value]);
  const conditions = [...system, ...Object.entries(Properties)];
  return format.visible(
    conditions.map(([name, value]) => `${name} = ${JSON.stringify(value)}`).join(" and "),
  );
}

/** @param {string} entity @param {AbortSignal} signal */
export function rulesView(entity, signal) {
  /** @param {import("../api.js").Options} options */
  async function fetch(options) {
    /** @type {{rules: Rule[], more: boolean}} */
    const { rules, more } = await call("GET", "rules", {
      ...options,
      query: { entity, limit: RULES_SHOWN },
    });
    const open =
      rules.length > 1 && rules.find((rule) => /^(Everything|1=1)$/.test(filterOf(rule)));
    const note = more
      ? `These are the first ${format.count(RULES_SHOWN)}. nixie rule list has them all.`
      : open && `${open.name} lets everything through, whatever the others say.`;
    return { rows: rules, note };
  }
  return listingView(
    {
      columns: [
        ["Rule", "name", (rule) => rule.name],
        ["Takes", "code", filterOf],
        ["Action", "code", (rule) => format.visible(rule.properties.Action?.SqlExpression ?? "")],
      ],
      fetch,
      whenEmpty: "It has no rules, so it takes no messages.",
      isCurrent: (rule, query) => rule.name === query.get("rule"),
    },
    signal,
  );
}
