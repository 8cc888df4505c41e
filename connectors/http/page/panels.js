// Each panel's contents, from the API's documents.

import { badge, bar, count, html, level, moment, money, note, percent, price, row, share, signed, tone } from "./format.js";

export const riskAt = (result, confidence) => result.risk?.find(each => each.confidence === confidence) ?? {};
const MEASURES = { value_at_risk: "VaR", expected_shortfall: "ES" };
const line = (...children) => html("span", { class: "row" }, ...children);
const label = text => html("span", { class: "label" }, text);
const figure = (name, text, kind = "") => html("span", { class: "figure" }, label(name), html("span", { class: kind }, text));

export const assumptions = ({ notes = [] }) => notes.map(text => html("span", { class: "assumes" }, `▲ ${text}`));

export function card(book, confidence, live) {
  const risk = riskAt(book, confidence), provisional = riskAt(book.provisional ?? {}, confidence);
  return [
    line(html("span", { class: "name" }, book.portfolio), label(`worth ${money(book.value)}`),
      live ? badge(book.status, `figures ${book.status}`) : badge("stale", "not live")),
    ...(book.children ? [label(`Total of ${book.children.slice(0, 5).join(", ")}${book.children.length > 5 ? ` and ${book.children.length - 5} more` : ""}`)] : []),
    line(figure(`VaR ${level(confidence)}${book.currency ? `, ${book.currency}` : ""}`, money(risk.value_at_risk), "big"),
      figure("ES", money(risk.expected_shortfall)), figure(book.final ? "P&L, last bar" : "P&L, this bar", signed(book.pnl))),
    ...assumptions(book),
    ...(book.provisional ? [label(`If the bar closed now: VaR ${money(provisional.value_at_risk)}, ES ${money(provisional.expected_shortfall)}`)] : []),
    ...book.limits.flatMap(use => [
      line(label(limitName(use)), limitBadge(use)),
      bar(use.utilisation, tone(use.state)),
      ...(use.provisional_utilisation > 1 && !use.basis ? [badge("breach", `${share(use.provisional_utilisation)} if the bar closed now`)] : []),
    ]),
    ...(book.limits.length ? [] : [label("No limit is set.")]),
    ...(book.unpriced.length ? [badge("breach", `Leaves out ${count(book.unpriced.length, "holding")}`), label(book.unpriced.slice(0, 5).join(", "))] : []),
    ...book.reasons.slice(0, 2).map(label),
  ];
}

export function contributors(book, confidence) {
  const { components = {}, value_at_risk: total } = riskAt(book, confidence);
  const all = Object.entries(components).sort((a, b) => Math.abs(b[1]) - Math.abs(a[1])), top = all.slice(0, 8);
  if (!all.length) return note("No risk to attribute.");
  const rest = all.slice(8).reduce((sum, [, part]) => sum + part, 0);
  const rows = top.map(([name, part]) => row([name, bar(part / top[0][1], part < 0 ? "good" : ""), signed(part), share(part / total)]));
  if (all.length > 8) rows.push(row([count(all.length - 8, "other"), "", signed(rest), share(rest / total)]));
  return html("table", {}, row(["Holding", "", "Adds to VaR", "Share"], "th"), ...rows);
}

export function sensitivities({ greeks, dv01, spread_dv01: spreads, currency }) {
  const inMoney = name => (currency ? `${name}, ${currency}` : name);
  const table = (headers, rows) => (rows.length ? [html("table", {}, row(headers, "th"), ...rows.map(cells => row(cells)))] : []);
  const options = Object.entries(greeks ?? {}).map(([name, each]) => [name, ...[each.delta, each.net_delta, each.gamma, each.vega, each.theta].map(signed)]);
  const tenors = Object.entries(dv01 ?? {}).flatMap(([curve, each]) => Object.entries(each).map(([tenor, amount]) => [`${curve} ${tenor}`, signed(amount)]));
  const spreadRows = Object.entries(spreads ?? {}).map(([symbol, amount]) => [symbol, signed(amount)]);
  return [
    ...table(["Underlying", "Delta", "Net delta", "Gamma", inMoney("Vega"), inMoney("Theta a day")], options),
    ...table(["Tenor or spread", inMoney("DV01")], [...tenors, ...spreadRows]),
  ];
}

export function alertItem(alert) {
  const amount = alert.symbol ? percent : money, subject = [alert.portfolio, alert.symbol].filter(Boolean).join(", ") || alert.universe;
  const text = {
    exception: () => `lost ${amount(alert.loss)} against a ${level(alert.confidence)} VaR of ${amount(alert.value_at_risk)}`,
    limit: () => `is at ${share(alert.utilisation)} of its ${MEASURES[alert.measure]} limit of ${money(alert.limit)}`,
  }[alert.kind];
  const state = alert.withdraws ? " withdrawn" : alert.kind === "exception" || (alert.kind !== "limit" && alert.state === "breach") ? "" : ` ${alert.state}`;
  return html("li", {}, line(badge(alert.state, alert.kind + state), label(moment(alert.time ?? alert.as_of))),
    html("b", {}, subject), alert.reason ? `: ${alert.reason}` : text ? ` ${text()}` : ` at ${price(alert.price)}`);
}

export function modelFacts({ model }, book, confidence) {
  const record = book?.backtest.find(each => each.confidence === confidence), facts = {};
  if (record) {
    facts["Traffic light"] = record.bars ? badge(record.traffic_light) : "no bar judged yet";
    facts.Exceptions = `${record.exceptions} in ${count(record.bars, "bar")}; ${(record.bars * (1 - confidence)).toFixed(1)} expected`;
  }
  facts.Age = model?.model_version ? `${count(Math.max(model.age_bars, 0), "bar")}; version ${model.model_version}` : badge("warming", "not fitted yet");
  if (model?.model_version) facts["Fitted to"] = moment(model.fitted_to);
  if (model) {
    const others = Object.entries(model.verdicts).filter(([verdict]) => verdict !== "accepted");
    facts["Last refit"] = moment(model.as_of);
    facts["Its verdicts"] = others.length
      ? html("span", { class: "warn" }, `▲ ${others.map(([verdict, many]) => `${many} ${verdict.replace("_", " ")}`).join(", ")}`)
      : badge("ok", "all accepted");
  }
  return Object.entries(facts).flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);
}

// By header: what to sort by, and how to show it.
export const COLUMNS = {
  Symbol: [asset => asset.symbol, String],
  Status: [asset => asset.status, badge],
  Volatility: [asset => asset.volatility, percent],
  VaR: [(asset, confidence) => riskAt(asset, confidence).value_at_risk, percent],
  ES: [(asset, confidence) => riskAt(asset, confidence).expected_shortfall, percent],
  Return: [asset => asset.return, percent],
  Price: [asset => asset.price, price],
};

export function assetRows(assets, confidence, sort, differences) {
  const key = asset => COLUMNS[sort.by][0](asset, confidence);
  const order = (a, b) => (a == null) - (b == null) || sort.sign * (typeof a === "string" ? a.localeCompare(b) : a - b);
  return assets.toSorted((a, b) => order(key(a), key(b))).map(asset => row(Object.values(COLUMNS).map(
    ([value, show]) => (show === percent && differences.includes(asset.symbol) ? price : show)(value(asset, confidence)))));
}

const limitName = use => `${MEASURES[use.measure]} ${level(use.confidence)} limit ${money(use.limit)}${use.basis ? `, ${use.basis}` : ""}`;
export const limitBadge = use => (use.utilisation == null
  ? badge("warning", "use unknown")
  : badge(use.state, `${share(use.utilisation)} used${use.state === "ok" ? "" : `: ${use.state}`}`));

export function answer(reply, confidence) {
  return [reply, ...reply.above].flatMap(each => effect(each, confidence));
}

function effect({ portfolio, currency, as_of, before, after }, confidence) {
  const rows = Object.entries(MEASURES).map(([measure, name]) => {
    const [was, would] = [before, after].map(each => riskAt(each, confidence)[measure]);
    return row([`${name} ${level(confidence)}`, money(was), money(would), signed(was == null || would == null ? null : would - was)]);
  });
  const limits = after.limits.map((use, i) => line(label(limitName(use)), html("span", {}, `${share(before.limits[i].utilisation)} → `, limitBadge(use))));
  const left = after.unpriced.length ? ` It leaves out ${after.unpriced.join(", ")}.` : "";
  return [html("table", {}, row([currency ? `${portfolio}, ${currency}` : portfolio, "Before", "After", "Change"], "th"), ...rows), ...assumptions(after), ...limits,
    html("p", { class: "note" }, badge(after.status, `figures ${after.status}`), ` ${portfolio}, on the forecast of ${moment(as_of)}.${left}`)];
}
