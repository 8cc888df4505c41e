// Reading figures out of the engine's messages.

import { level, money } from "./format.js";

export const MEASURES = { value_at_risk: "VaR", expected_shortfall: "ES" };
export const CAUSES = {
  positions: "Positions",
  prices: "Prices",
  volatility: "Volatility",
  correlation: "Correlation",
  model: "New model",
};
const LIMIT_STATES = ["ok", "warning", "breach"];

// Users name the keys, and one may be "constructor".
export const own = (table, key) => (table && Object.hasOwn(table, key) ? table[key] : undefined);
export const atLevel = (levels, confidence) => levels?.find(each => each.confidence === confidence) ?? {};
export const sum = figures => figures.reduce((total, figure) => total + figure, 0);
export const totalChange = risk => (risk.change ? sum(Object.keys(CAUSES).map(cause => risk.change[cause])) : null);
export const ratio = (part, total) => (part == null || !total ? null : part / total);
export const secondsSince = (time, nowMs) => (time ? Math.max(nowMs - Date.parse(time), 0) / 1000 : null);

export function fullestLimit(limits = []) {
  const rank = use => LIMIT_STATES.indexOf(use.state);
  return limits.toSorted((a, b) => rank(b) - rank(a) || b.utilisation - a.utilisation)[0];
}

export function limitName(use) {
  const basis = use.basis === "provisional" ? "provisional " : "";
  return `${level(use.confidence)} ${basis}${MEASURES[use.measure]} limit of ${money(use.limit)}`;
}

// A figure that nobody should rely on at the time shown. One that was only restated afterwards still stood then.
export const isVoid = result => Boolean(result.before_reset || (result.superseded && !result.restated_later));

// What an exported row says of the message that it came from.
export function stampOf(result) {
  const { status, as_of, time, superseded, restated, incomplete, late_trade } = result;
  return { status, as_of, time, superseded, restated, incomplete, late_trade };
}
