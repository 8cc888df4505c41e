// Elements and figures. Text only ever enters the page as a text node.

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(child => child != null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const byId = id => document.getElementById(id);
export const note = text => html("p", { class: "note" }, text);
export const row = (cells, tag = "td") => html("tr", {}, ...cells.map(cell => html(tag, {}, cell)));

function formatter(options) {
  const format = new Intl.NumberFormat("en", options);
  return value => (value == null ? "–" : format.format(value).replace("-", "−"));
}

const whole = formatter({ maximumFractionDigits: 0 }), small = formatter({ maximumSignificantDigits: 3 });
export const money = value => (Math.abs(value) < 100 ? small : whole)(value);
export const signed = value => (value > 0 ? "+" : "") + money(value);
export const compact = formatter({ notation: "compact", maximumSignificantDigits: 3 });
export const price = formatter({ maximumSignificantDigits: 6 });
export const percent = formatter({ style: "percent", minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
export const share = formatter({ style: "percent" });
export const level = formatter({ style: "percent", maximumFractionDigits: 4 });
export const moment = text => (text ? text.replace("T", " ").replace(/(\.\d+)?Z$/, " UTC") : "–");
export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

const SIGNS = { good: "✓", warn: "▲", bad: "✕" };
const TONES = { ok: "good", green: "good", cleared: "good", warning: "warn", amber: "warn", fallback: "warn", warming: "warn" };
export const tone = state => TONES[state] ?? "bad";
export const badge = (state, text = state) => html("span", { class: `badge ${tone(state)}` }, `${SIGNS[tone(state)]} ${text}`);

export function bar(fraction, kind = "") {
  const fill = html("span");
  fill.style.width = `${100 * Math.min(Math.abs(fraction ?? 0), 1)}%`;
  return html("span", { class: `bar ${kind}` }, fill);
}
