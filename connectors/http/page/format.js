// Figures and times in words. What is not known is a dash. Times are in UTC.

export const DASH = "–";
const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

function formatter(options) {
  const format = new Intl.NumberFormat("en", { signDisplay: "negative", ...options });
  return value => (value == null ? DASH : format.format(value).replace("-", "−"));
}

const withSign = format => value => (value > 0 && /[1-9]/.test(format(value)) ? "+" : "") + format(value);
const whole = formatter({ maximumFractionDigits: 0 });
const tenths = formatter({ maximumFractionDigits: 1 });
const hundredths = formatter({ maximumFractionDigits: 2 });

export function money(value) {
  if (Math.abs(value) >= 100) return whole(value);
  return Math.abs(value) >= 10 ? tenths(value) : hundredths(value);
}

export const signed = withSign(money);
export const compact = formatter({ notation: "compact", maximumSignificantDigits: 4 });
export const signedCompact = withSign(compact);
export const precise = formatter({ maximumSignificantDigits: 6 });
export const quantity = value => (Math.abs(value) >= 1e5 ? whole(value) : precise(value));
export const greek = value => (Math.abs(value) >= 100 ? signed(value) : withSign(precise)(value));
export const twoPlaces = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
export const percent = formatter({ style: "percent", minimumFractionDigits: 2, maximumFractionDigits: 2 });
export const smallPercent = formatter({ style: "percent", minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
const threeFigures = formatter({ maximumSignificantDigits: 3 });
export const points = value => (value == null ? DASH : `${threeFigures(value)} pt`);
export const signedPercent = withSign(percent);
export const share = formatter({ style: "percent" });
export const level = formatter({ style: "percent", maximumFractionDigits: 4 });

const fourFigures = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 4 });
export const price = value => (Math.abs(value) >= 10 ? twoPlaces : Math.abs(value) >= 1 ? fourFigures : precise)(value);

export const count = (number, noun, plural = `${noun}s`) => `${whole(number)} ${number === 1 ? noun : plural}`;
export const sentence = text => (text ? `${text[0].toUpperCase()}${text.slice(1).replace(/\.?$/, ".")}` : "");
export const withPlainTimes = text => text.replace(/(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)(\.\d+)?Z/g, "$1 $2 UTC");
export const spaced = name => name.replaceAll("_", " ");

export function some(names, most = 4) {
  const more = names.length - most;
  return names.slice(0, most).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
export const isoTime = timeMs => new Date(timeMs).toISOString().replace(".000Z", "Z");
export const clock = time => time.slice(11, 19);

// Of a time, or of a bar's name, which may be a date.
export function moment(time) {
  if (!time) return DASH;
  const date = `${WEEKDAYS[new Date(time).getUTCDay()]} ${time.slice(0, 10)}`;
  return time.length > 10 ? `${date} ${clock(time)} UTC` : date;
}

// The same without the date, if that is the one of `nowMs`.
export function recentMoment(time, nowMs) {
  const isToday = time?.length > 10 && time.slice(0, 10) === isoTime(nowMs).slice(0, 10);
  return isToday ? `${clock(time)} UTC` : moment(time);
}

export function age(seconds) {
  if (seconds == null) return DASH;
  const ms = 1000 * seconds;
  if (ms < 2 * MINUTE_MS) return `${Math.floor(seconds)} s`;
  if (ms < 2 * HOUR_MS) return `${Math.floor(ms / MINUTE_MS)} min`;
  return ms < 2 * DAY_MS ? `${Math.floor(ms / HOUR_MS)} h` : `${whole(Math.floor(ms / DAY_MS))} days`;
}
