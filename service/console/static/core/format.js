// Numbers, times and values as people read them.

const LOCALE = "en-GB";

export const count = (number) => number.toLocaleString(LOCALE);

export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const percent = (share, digits = 1) => `${(100 * share).toFixed(digits)}%`;

export function decimal(number, digits = 3) {
  const text = Math.abs(number).toFixed(digits);
  return number < 0 && Number(text) ? `−${text}` : text;
}

export function signed(number, digits = 3) {
  const text = decimal(number, digits);
  return Number(text) > 0 ? `+${text}` : text;
}

/** Without the noise of binary fractions, which makes 100 × 0.07 into 7.000000000000001. */
export const tidy = (number) => Number(number.toPrecision(14));

export const rounded = (number) => number.toLocaleString(LOCALE, { maximumSignificantDigits: 4 });

/** A count or a sum of money, in no currency. */
export const amount = (number) => {
  const digits = Number.isInteger(number) ? 0 : 2;
  return number.toLocaleString(LOCALE, { minimumFractionDigits: digits, maximumFractionDigits: digits });
};

/** `currency` is a code, or empty. */
export const money = (number, currency) => `${amount(number)}\u00a0${currency}`.trim();

/** A relative change, such as +20%. */
export const change = (share) => `${signed(100 * share, Math.abs(share) < 0.1 && share ? 1 : 0)}%`;

export const moment = (time) => new Date(time).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "short" });

export const day = (time) => new Date(time).toLocaleDateString(LOCALE, { dateStyle: "medium" });

/** A date with no time, which is the same day in every zone. */
export const calendarDay = (date) =>
  new Date(date).toLocaleDateString(LOCALE, { dateStyle: "medium", timeZone: "UTC" });

export function duration(seconds) {
  if (seconds < 60) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export function bytes(size) {
  const power = Math.min(3, Math.floor(Math.log10(size || 1) / 3));
  return `${(size / 1000 ** power).toFixed(power ? 1 : 0)} ${["bytes", "kB", "MB", "GB"][power]}`;
}

export const titleOf = (item) => item.title || item.item_id;

/** A feature, a parameter or a cell. A long list is cut short. */
export function plain(value, most = 12) {
  if (Array.isArray(value)) {
    return value.slice(0, most).join(", ") + (value.length > most ? ` and ${count(value.length - most)} more` : "");
  }
  if (value?.constructor !== Object) return String(value ?? "");
  return Object.entries(value)
    .map(([name, inner]) => `${name}: ${plain(inner)}`)
    .join("; ");
}
