// The small parts that every screen uses. A state always has a sign and a word as well as a colour.

import { adjust, link, place } from "./address.js";
import { h } from "./dom.js";
import { limitName, secondsSince } from "./figures.js";
import { age, DASH, moment, share, withPlainTimes } from "./format.js";

export const SIGNS = { good: "✓", warn: "▲", bad: "✕", plain: "●", past: "↺" };
const TONES = {
  ok: "good",
  green: "good",
  cleared: "good",
  accepted: "good",
  breach: "bad",
  red: "bad",
  failed: "bad",
  nonpositive: "bad",
  "not live": "bad",
  notice: "plain",
  superseded: "past",
  restated: "past",
};
export const tone = state => TONES[state] ?? "warn";

export function badge(state, text = state, title = null) {
  return h("span", { class: `badge ${tone(state)}`, title }, `${SIGNS[tone(state)]} ${text}`);
}

// A result's status is never `ok` while the page is not live, or from the moment that the feed is known to be silent.
export function statusOf(scene, { status }) {
  if (scene.isDead) return "not live";
  return status && scene.isSilent ? "stale" : status;
}

const MARKS = {
  superseded: "A later restatement has made these figures out of date",
  restated: "These are the figures after a correction",
  incomplete: "The archive may lack a later result",
  late_trade: "These figures leave out a trade of that time or earlier, which was booked later",
};
const wordsOf = mark => (mark === "late_trade" ? "lacks a late trade" : mark);
const marksIn = result => Object.keys(MARKS).filter(mark => result[mark]);
export const marksOf = result => marksIn(result).map(wordsOf);

export function statusBadge(scene, result, { title = result.reasons?.join("\n"), noun } = {}) {
  const status = statusOf(scene, result);
  const marks = marksIn(result).map(mark => badge(mark, wordsOf(mark), MARKS[mark]));
  return status === "ok" && marks.length ? marks : [badge(status, noun ? `${noun} ${status}` : status, title), marks];
}

export const NOT_RESTATED =
  "A restatement gives only the totals of earlier closes. Choose “As known then” to see this.";
export const note = (...content) => h("p", { class: "note" }, content);
export const empty = (...content) => h("p", { class: "empty" }, content);
export const bookLink = (portfolio, keys) =>
  h("a", { class: "name", href: link({ portfolio, ...keys }), title: portfolio }, portfolio);
export const assetLink = (symbol, keys) =>
  h("a", { class: "name", href: link({ symbol, ...keys }), title: symbol }, symbol);

// Cash and contracts have no screen of their own.
export function holdingLink(scene, holding) {
  return scene.symbols.has(holding) ? assetLink(holding) : h("span", { class: "name", title: holding }, holding);
}

export function panel({ id, title, about, tools, isWide }, ...content) {
  return h(
    "section",
    { id, class: isWide ? "panel wide" : "panel", "aria-labelledby": `${id}-title` },
    h(
      "header",
      null,
      h("div", null, h("h2", { id: `${id}-title` }, title), about && h("p", { class: "about" }, about)),
      h("div", { class: "tools" }, tools),
    ),
    content,
  );
}

export function tile(id, name, figure, detail) {
  return h(
    "div",
    { id, class: "tile" },
    h("dt", null, name),
    h("dd", { class: "figure" }, figure),
    h("dd", { class: "detail" }, detail),
  );
}

export function filterBox(label) {
  const filter = place().filter ?? "";
  const mounted = input => {
    if (input !== document.activeElement) input.value = filter;
  };
  const oninput = event => adjust({ filter: event.target.value });
  return h("input", { id: "filter", type: "search", placeholder: label, "aria-label": label, oninput, mounted });
}

export function matchesFilter() {
  const filter = (place().filter ?? "").trim().toLowerCase();
  return filter ? name => name.toLowerCase().includes(filter) : null;
}

export function limitMeter(use) {
  if (!use) return h("span", { class: "soft" }, "no limit");
  if (use.utilisation == null) return badge(use.state === "ok" ? "warning" : use.state, "use unknown", limitName(use));
  const width = `${100 * Math.min(Math.max(use.utilisation, 0), 1)}%`;
  return h(
    "span",
    { class: `limit ${use.state === "ok" ? "" : tone(use.state)}`, title: limitName(use) },
    h("span", { class: "meter" }, h("span", { style: { width } })),
    h("span", { class: "amount" }, share(use.utilisation)),
  );
}

// A bar from the middle, for a figure that may have either sign. `largest` fills one side.
export function signedBar(figure, largest, hasBothSigns = true) {
  if (!figure || !largest) return null;
  const room = hasBothSigns ? 50 : 100;
  const width = (room * Math.abs(figure)) / largest;
  const left = 100 - room - (figure < 0 ? width : 0);
  return h(
    "span",
    { class: "track" },
    h("span", { class: figure < 0 ? "down" : "up", style: { left: `${left}%`, width: `${width}%` } }),
  );
}

export function priceAge(scene, oldest) {
  if (!oldest) return DASH;
  if (!oldest.time) return h("span", { title: oldest.symbol }, "no price");
  const isTroubled = scene.troubledSymbols.has(oldest.symbol);
  return h(
    "span",
    { class: isTroubled && "aged", title: `${oldest.symbol}: ${moment(oldest.time)}` },
    isTroubled && "▲ ",
    age(secondsSince(oldest.time, scene.nowMs)),
  );
}

export function reasonsAndNotes(result) {
  const lines = [
    ...(result.reasons ?? []).slice(0, 4).map(text => h("li", { class: "warn" }, `▲ ${withPlainTimes(text)}`)),
    result.reasons?.length > 4 && h("li", { class: "warn" }, "▲ There are more; see the status of each holding."),
    ...(result.notes ?? []).map(text => h("li", { class: "assumes" }, `Assumes: ${text}`)),
  ].filter(Boolean);
  return lines.length > 0 && h("ul", { class: "caveats" }, lines);
}
