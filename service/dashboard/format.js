const formatter = (options) => {
  const format = new Intl.NumberFormat("en", options);
  return (value) => (value === null || value === undefined ? "–" : format.format(value));
};

export const count = formatter({ maximumFractionDigits: 0 });
export const number = formatter({ maximumSignificantDigits: 3 });
export const share = formatter({ minimumFractionDigits: 3, maximumFractionDigits: 3 });
export const percent = formatter({ style: "percent" });
export const compact = formatter({ notation: "compact", maximumSignificantDigits: 3 });

export function age(seconds) {
  if (seconds < 90) return `${count(Math.max(seconds, 0))} s`;
  if (seconds < 90 * 60) return `${count(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${count(seconds / 3600)} h` : `${count(seconds / 86400)} days`;
}

export const ago = (seconds) => (seconds === null ? "never" : `${age(seconds)} ago`);

const DATE = { day: "numeric", month: "short" };
const inZone = (seconds, timeZone, options) =>
  new Date(seconds * 1000).toLocaleString("en-GB", { ...options, timeZone });

/** These two take epoch seconds. */
export const date = (seconds, zone = "UTC") => inZone(seconds, zone, DATE);
export const time = (seconds, zone, timeStyle = "short") => inZone(seconds, zone, { timeStyle });

export const epoch = (text) => Math.floor(new Date(text) / 1000);

export const moment = (text, timeZone) =>
  new Date(text).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short", timeZone });
