// Numbers, times and other people's text, as the console shows them.

const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number} value */
export const count = (value) => whole.format(value);

/** @param {number} value */
export const compact = (value) => short.format(value);

/** @param {number} perSecond */
export const rate = (perSecond) => count(Number(perSecond.toFixed(perSecond < 10 ? 1 : 0)));

/** @param {number} value @param {string} noun */
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 4);
  const value = bytes / 1024 ** power;
  const unit = ["B", "KiB", "MiB", "GiB", "TiB"][power];
  return `${value.toFixed(power > 0 && value < 100 ? 1 : 0)} ${unit}`;
}

/** @param {number} seconds */
export function age(seconds) {
  const units = Object.entries({ d: 86400, h: 3600, min: 60 });
  const [unit, length] = units.find(([, length]) => seconds >= length) ?? ["s", 1];
  return `${Math.floor(seconds / length)} ${unit}`;
}

/** In the browser's time zone, as 2030-01-31 12:00:00. @param {string | undefined} iso */
export function time(iso) {
  const date = new Date(iso ?? NaN);
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return local.toJSON()?.slice(0, 19).replace("T", " ") ?? iso ?? "";
}

/** Spells out the characters that would hide or reorder text. @param {string} text */
export function visible(text) {
  return text.replace(
    /(?![\t\n\r])[\p{Cc}\p{Bidi_Control}]/gu,
    (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** @param {string | undefined} text */
export const reason = (text) => (text ? visible(text) : "(no reason)");

/** An AMQP value in the API's JSON. @param {any} value @returns {string} */
export function amqpValue(value) {
  return visible(typeof value === "string" ? value : JSON.stringify(value));
}

/** A message's body in whichever form it has, as text. @param {Message} message */
export function body(message) {
  const other = message.body_value ?? message.body_sequence ?? message.body_data;
  return amqpValue(message.body_text ?? message.body ?? message.body_base64 ?? other ?? "");
}

/** @param {string} text */
export function isJson(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/**
 * Indents JSON, and gives other text back as it is. It moves only white space: parsing and
 * printing would round long numbers and drop repeated keys.
 * @param {string} text
 */
export function indented(text) {
  if (!isJson(text)) {
    return text;
  }
  let depth = 0;
  const line = () => "\n" + "  ".repeat(Math.min(depth, 20));
  return text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[[{]\s*[\]}]|[[\]{},:]|\s+/g, (token) => {
    if (token === "{" || token === "[") {
      depth++;
      return token + line();
    }
    if (token === "}" || token === "]") {
      depth--;
      return line() + token;
    }
    return token === "," ? token + line() : token === ":" ? ": " : token.trim();
  });
}
