// The past, read from the archive and given the shape of the live documents, so that the same screens can draw it.

import { ask } from "./connection.js";
import { redraw } from "./dom.js";
import { atLevel, isVoid, own } from "./figures.js";
import { DAY_MS, isoTime, moment } from "./format.js";

const RETRY_MS = 10_000;
const HISTORY_DAYS = 365;
const CHARTED_CLOSES = 250;
const BEFORE_RESET = "from before a reset that did not compute it again, so it may be wrong";
const answers = new Map(); // by path; undefined while one is awaited
let askedAbout = null; // the universe, time and view that those are of

// Gives undefined until the answer has come.
function read(universe, part, query = {}, prepare = answer => answer) {
  const path = `archive/${encodeURIComponent(universe)}/${part}?${new URLSearchParams(query)}`;
  const keep = answer => {
    if (!answers.has(path)) return;
    answers.set(path, answer.error ? answer : prepare(answer));
    if (answer.archive && answer.archive !== "none") setTimeout(() => answers.delete(path), RETRY_MS);
    redraw();
  };
  if (!answers.has(path)) {
    answers.set(path, undefined);
    ask(path).then(keep);
  }
  return answers.get(path);
}

export function spanOf(universe, { anew = false } = {}) {
  if (anew) for (const path of answers.keys()) if (path.includes("/span?")) answers.delete(path);
  return read(universe, "span");
}

// Here `superseded` is any figure that a restatement has made out of date, and `restated` one that it gave.
const marker = view => result =>
  view === "known"
    ? { ...result, superseded: result.restated || result.superseded, restated: false, restated_later: result.restated }
    : withResetStatus(result);

// A figure that a reset did not compute again is never `ok`, on any screen or in any file.
function withResetStatus(result) {
  if (!result.before_reset) return result;
  const status = result.status === "ok" ? "before reset" : `${result.status}, before reset`;
  return { ...result, status, reasons: [BEFORE_RESET, ...(result.reasons ?? [])] };
}

function withDoubts(alert) {
  const doubts = [
    alert.superseded && "superseded by a reset, or by a correction that did not judge it again",
    alert.before_reset && BEFORE_RESET,
    alert.late_trade && "its figures leave out a trade that was booked later",
  ].filter(Boolean);
  return doubts.length ? { ...alert, reason: [alert.reason, ...doubts].filter(Boolean).join("; ") } : alert;
}

// The close whose VaR a point's P&L is judged against. That of a bar which has vanished judges only what is void too.
function closeBefore(point, closes) {
  const hasVanished = close => isVoid(close) && close.superseded && !isVoid(point);
  return closes.findLast(close => close.as_of < point.as_of && !hasVanished(close));
}

// The points since the currency last was another, since a chart has one scale.
const inCurrency = (points, currency) => points.slice(points.findLastIndex(each => each.currency !== currency) + 1);

function stateAt(answer) {
  const mark = marker(answer.view);
  const [portfolios, closes, assets] = [answer.portfolios, answer.closes, answer.assets].map(results =>
    results.map(mark),
  );
  const levels = [
    ...new Set([...portfolios, ...assets].flatMap(result => result.risk ?? []).map(each => each.confidence)),
  ].sort();
  const alerts = answer.alerts.map(withDoubts);
  return { ...answer, portfolios, closes, assets, alerts, levels, incidents: incidentsOf(portfolios, alerts, levels) };
}

// Only what marks a row of the firm's table, and is not in the row itself.
function incidentsOf(portfolios, alerts, levels) {
  const bars = new Map(portfolios.map(result => [result.portfolio, result.as_of]));
  const exceptions = alerts
    .filter(alert => isStandingException(alert) && alert.as_of === bars.get(alert.portfolio))
    .sort((a, b) => b.confidence - a.confidence)
    .map(({ portfolio, confidence }) => ({
      kind: "exception",
      portfolio,
      severity: confidence === levels.at(-1) ? "breach" : "warning",
    }));
  const positions = alerts
    .filter(alert => alert.kind === "positions" && alert.open && alert.portfolio)
    .map(({ portfolio, symbol }) => ({
      kind: symbol ? "unpriced" : "positions",
      portfolio,
      severity: symbol ? "warning" : "breach",
    }));
  return [...exceptions, ...positions];
}

const isStandingException = alert =>
  alert.kind === "exception" && alert.state !== "cleared" && !(alert.withdrawn || alert.superseded || alert.before_reset);

function positionsOf(close, assets) {
  const bySymbol = new Map(assets.map(asset => [asset.symbol, asset]));
  const cash = Object.entries(close?.cash ?? {}).map(([currency, amount]) => [`cash:${currency}`, amount]);
  return [...Object.entries(close?.positions ?? {}), ...cash]
    .filter(([, quantity]) => quantity !== 0)
    .map(([holding, quantity]) => {
      const asset = bySymbol.get(holding);
      const status = asset?.status ?? (close.unpriced.includes(holding) ? "warming" : close.status);
      return {
        holding,
        quantity,
        price: asset?.price,
        status,
        reason: asset?.reasons[0],
        superseded: close.superseded,
        late_trade: close.late_trade,
      };
    });
}

// `points` gives a subject's results from a time on, or undefined.
function bookOf(state, name, points) {
  const result = state.portfolios.find(each => each.portfolio === name);
  if (!result) return { book: null };
  const close = state.closes.find(each => each.portfolio === name);
  const closes = points("portfolio", name, { from: historyStart(result), closes: true });
  const day = points("portfolio", name, { from: result.as_of.slice(0, 10) });
  if (!closes || !day) return {};
  // Of sampled closes, the one before is not known.
  const currency = result.currency ?? null;
  const all = closes.sampled ? [] : closes.points;
  const known = inCurrency(all, currency);
  const today = inCurrency(day.points, currency);
  const isCut = known.length < all.length || today.length < day.points.length;
  const history = known.slice(1).slice(-CHARTED_CLOSES).map(each => {
    const { risk, judged_against } = closeBefore(each, known) ?? {};
    return { ...each, pnl: each.hypothetical_pnl, risk, judged_against };
  });
  const thresholdsOf = point => {
    const before = closeBefore(point, known);
    return before?.judged_against ?? before?.risk;
  };
  const path = today.map(point => ({
    ...point,
    time: point.time ?? point.at,
    judged_against: thresholdsOf(point),
  }));
  const exceptions = state.alerts.filter(alert => alert.portfolio === name && isStandingException(alert)).reverse();
  return {
    book: { result, path, exceptions, positions: positionsOf(close, state.assets) },
    book_close: { close, history },
    warning: isCut && `Earlier figures of ${name} are in another currency, so its charts leave them out.`,
  };
}

function assetOf(state, symbol, points) {
  const result = state.assets.find(each => each.symbol === symbol);
  if (!result) return { asset: null };
  const history = points("asset", symbol, { from: historyStart(result) });
  const holders = state.closes
    .filter(close => !close.children && own(close.positions, symbol))
    .map(close => ({
      ...close,
      quantity: close.positions[symbol],
      risk: state.levels.map(confidence => ({
        confidence,
        component: own(atLevel(close.risk, confidence).components, symbol),
      })),
    }));
  return (
    history && {
      asset: {
        result,
        price: result.price,
        estimate: own(state.model?.assets, symbol),
        history: history.points,
        holders,
      },
    }
  );
}

const historyStart = ({ as_of }) => isoTime(Date.parse(as_of) - (as_of.length > 10 ? 1 : HISTORY_DAYS) * DAY_MS);

function sharedDocuments({ portfolios, assets, alerts, model }, children) {
  // A restatement gives only the totals of earlier closes, without their place in the tree.
  const placed = result => (result.partial ? { children: own(children, result.portfolio), ...result } : result);
  const quote = ({ symbol, price }) => ({ symbol, price, ...own(model?.assets, symbol) });
  const isOfAsset = alert => alert.symbol && !alert.portfolio;
  const log = { portfolios: alerts.filter(alert => !isOfAsset(alert)), symbols: alerts.filter(isOfAsset) };
  return { firm: portfolios.map(placed), assets, prices: assets.map(quote), alerts: log };
}

// `children` has each parent's by today's settings.
export function pastAt(universe, screen, { at, view: wanted, portfolio, symbol }, children) {
  const view = wanted === "restated" ? wanted : "known";
  if (askedAbout !== JSON.stringify([universe, at, view])) answers.clear();
  askedAbout = JSON.stringify([universe, at, view]);
  const state = read(universe, "at", { time: at, view }, stateAt);
  const timeMs = Date.parse(state?.time ?? at);
  const source = `the past at ${timeMs ? moment(isoTime(timeMs)) : at}, as ${view === "known" ? "known then" : "restated"}`;
  const past = { timeMs, view, source, documents: {}, levels: [], symbols: [], incidents: [], warnings: [] };
  if (!state || state.error) return { ...past, failure: state };

  const warnings = new Set(state.warnings);
  const prepare = answer => ({ ...answer, points: answer.points.map(marker(view)) });
  const points = (kind, name, query) => {
    const asKnown = view === "known" && { known_at: at }; // with the corrections that had come by then
    const answer = read(universe, kind, { name, to: at, view, ...asKnown, ...query }, prepare);
    if (answer?.error) warnings.add(`Its charts cannot be drawn: ${answer.error}`);
    for (const warning of answer?.warnings ?? []) warnings.add(warning);
    return answer && { points: [], ...answer };
  };
  const { warning, ...ofSubject } =
    (screen === "book" ? bookOf(state, portfolio, points) : screen === "asset" && assetOf(state, symbol, points)) || {};
  if (warning) warnings.add(warning);
  return {
    ...past,
    documents: { ...sharedDocuments(state, children), ...ofSubject },
    levels: state.levels,
    symbols: state.assets.map(asset => asset.symbol),
    incidents: state.incidents,
    model: state.model,
    warnings: [...warnings],
    isSuperseded: [...state.portfolios, ...state.assets].some(result => result.superseded),
    lacksLateTrade: state.portfolios.some(result => result.late_trade),
    isEmpty: !state.levels.length,
  };
}
