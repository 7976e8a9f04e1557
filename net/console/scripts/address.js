// The address after the # says all that is on show, so that it can be shared.

/** @typedef {Record<string, string | number | string[] | undefined>} Changes Undefined removes one. */

export function current() {
  const [, path, search] = /** @type {string[]} */ (/^#?([^?]*)(.*)$/s.exec(location.hash));
  return { path: path || "/", query: new URLSearchParams(search) };
}

/** @param {string} path @param {Changes} changes @param {URLSearchParams} query */
function link(path, changes, query = new URLSearchParams()) {
  for (const [name, value] of Object.entries(changes)) {
    if (value === undefined || Array.isArray(value)) {
      query.delete(name);
      value?.forEach((one) => query.append(name, one));
    } else {
      query.set(name, String(value));
    }
  }
  return `#${path}${query.size > 0 ? "?" : ""}${query}`;
}

export const ENTITY_PREFIX = "/entities/";

/** Entities' paths hold no character that needs escaping. @param {string} entity @param {Changes} query */
export const entityLink = (entity, query = {}) => link(ENTITY_PREFIX + entity, query);

/** This address, changed. @param {Changes} changes */
export function changed(changes) {
  const { path, query } = current();
  return link(path, changes, query);
}

/** Goes there without a step in the browser's history. @param {Changes} changes */
export const amend = (changes) => location.replace(changed(changes));
