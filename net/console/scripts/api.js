// Calls to the JSON API, and the key that they carry. The key lasts as long as the tab.

const CREDENTIAL = "nixie.credential";
const PATIENCE_MS = 30_000;

/** Fires "reached", "unreachable", and "refused" once the key is no longer good. */
export const connection = new EventTarget();

export class ApiError extends Error {
  /** @param {string} message @param {number} status HTTP's, or 0 if the broker gave no answer. */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
export const isUnreachable = (error) => error instanceof ApiError && error.status === 0;

/** @type {Info | undefined} */
let caller;

/** Why the key cannot do what needs this right, if it cannot. @param {string} right */
export function lacks(right) {
  const rights = caller?.rights ?? [];
  return rights.includes(right) || rights.includes("Manage")
    ? undefined
    : `This needs a key with the ${right} right.`;
}

/**
 * @typedef {object} Options
 * @property {Record<string, string | number | boolean | string[] | number[] | undefined>} [query]
 *   Several strings repeat their parameter, and several numbers share one.
 * @property {object} [body]
 * @property {AbortSignal} [signal]
 * @property {(size: number) => void} [weigh] Told the length of the answer.
 */

/** @param {string} method @param {string} route @param {Options} options @returns {Promise<any>} */
export async function call(method, route, { query = {}, body, signal, weigh } = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  const search = new URLSearchParams(
    given.flatMap(([name, value]) =>
      (Array.isArray(value) && typeof value[0] === "string" ? value : [value]).map((one) => [
        name,
        String(one),
      ]),
    ),
  );

  let response, answer;
  try {
    response = await fetch(`../$api/${route}?${search}`, {
      method,
      headers: { Authorization: sessionStorage.getItem(CREDENTIAL) ?? "" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.any([AbortSignal.timeout(PATIENCE_MS), ...(signal ? [signal] : [])]),
    });
    const text = await response.text();
    weigh?.(text.length);
    answer = JSON.parse(text);
  } catch {
    signal?.throwIfAborted();
    if (response && response.status >= 400 && response.status < 500) {
      throw new ApiError(`The request was refused: ${response.statusText}.`, response.status);
    }
    connection.dispatchEvent(new Event("unreachable"));
    const doubt = method === "GET" ? "" : " It may or may not have done this.";
    throw new ApiError(`The broker is unreachable.${doubt}`, 0);
  }
  connection.dispatchEvent(new Event("reached"));
  if (response.status === 401 && caller) {
    signOut();
    connection.dispatchEvent(new CustomEvent("refused", { detail: answer.message }));
  }
  if (!response.ok) {
    throw new ApiError(answer.message, response.status);
  }
  return answer;
}

/** @param {string} name @param {string} secret A key, or a connection string. */
function authorization(name, secret) {
  /** @param {string} field */
  const part = (field) => new RegExp(`(?:^|;)\\s*${field}=([^;]+)`, "i").exec(secret)?.[1].trim();
  const pair = `${part("SharedAccessKeyName") ?? name}:${part("SharedAccessKey") ?? secret}`;
  const bytes = String.fromCharCode(...new TextEncoder().encode(pair));
  return part("SharedAccessSignature") ?? `Basic ${btoa(bytes)}`;
}

/** @param {string} name @param {string} secret */
export function setKey(name, secret) {
  sessionStorage.setItem(CREDENTIAL, authorization(name.trim(), secret.trim()));
}

export const hasKey = () => sessionStorage.getItem(CREDENTIAL) !== null;

/** Tries the key, and forgets it if it is of no use. @returns {Promise<Info>} */
export async function signIn() {
  try {
    const info = (caller = await call("GET", "info"));
    if (lacks("Listen")) {
      throw new ApiError("The console needs a key with the Listen right.", 403);
    }
    return info;
  } catch (error) {
    signOut();
    throw error;
  }
}

export function signOut() {
  caller = undefined;
  sessionStorage.removeItem(CREDENTIAL);
}
