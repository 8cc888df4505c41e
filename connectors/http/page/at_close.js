// What only a close gives: stress results, longer horizons and the hedge. Each says which close it is of.

import { h } from "./dom.js";
import { atLevel, stampOf } from "./figures.js";
import { count, moment, money, quantity, signed, some, twoPlaces } from "./format.js";
import { tablePanel } from "./table.js";
import { holdingLink, marksOf, statusBadge } from "./widgets.js";

function ofClose(scene, close, what) {
  const isPlain = close.status === "ok" && !marksOf(close).length;
  const about = [`As of the close of ${moment(close.as_of)}. ${what} `, !isPlain && statusBadge(scene, close)];
  return { about, subject: close.portfolio, stamp: () => stampOf(close) };
}

function riskColumns({ confidence }) {
  return [
    { name: "VaR", value: row => atLevel(row.risk, confidence).value_at_risk, show: money },
    { name: "ES", value: row => atLevel(row.risk, confidence).expected_shortfall, show: money },
  ];
}

export function stressPanel(scene, close) {
  const rows = Object.entries(close.scenarios ?? {})
    .map(([name, outcome]) => ({ name, ...outcome }))
    .sort((a, b) => a.pnl - b.pnl);
  const caveats = ({ unpriced, unmoved, notes = [] }) =>
    [unpriced?.length && `leaves out ${some(unpriced)}`, unmoved?.length && `could not move ${some(unmoved)}`, ...notes]
      .filter(Boolean)
      .join("; ");
  const columns = [
    {
      name: "Scenario",
      kind: "text",
      style: "wraps",
      value: row => row.name,
      show: (name, row) => [name, caveats(row) && h("small", { class: "warn" }, `▲ ${caveats(row)}`)],
    },
    { name: "P&L", style: "lead", value: row => row.pnl, show: signed },
    ...riskColumns(scene).map(column => ({ ...column, name: `${column.name} after` })),
    { name: "Notes", only: "csv", value: caveats },
  ];
  return tablePanel(scene, {
    ...ofClose(scene, close, "The worst first."),
    id: "stress",
    title: "Stress",
    columns,
    rows,
    most: 8,
    key: row => row.name,
    nothing: "No scenario is set. Add some under scenarios, in the universe's settings.",
  });
}

export function horizonsPanel(scene, close) {
  const rows = close.risk
    ? [{ bars: 1, volatility: close.volatility, risk: close.risk }, ...(close.horizons ?? [])]
    : [];
  const unit = close.period ?? (close.as_of.length > 10 ? "bar" : "day");
  const columns = [
    { name: "Bars", label: "Horizon", kind: "text", value: row => row.bars, show: bars => count(bars, unit) },
    ...riskColumns(scene),
    { name: "Volatility", value: row => row.volatility, show: money },
  ];
  return tablePanel(scene, {
    ...ofClose(scene, close, ""),
    id: "horizons",
    title: "Horizons",
    columns,
    rows,
    isSortable: false,
    nothing: "The risk is not known.",
  });
}

export function hedgePanel(scene, close) {
  const trade = figure =>
    figure == null ? quantity(null) : `${figure < 0 ? "Sell" : "Buy"} ${quantity(Math.abs(figure))}`;
  const columns = [
    { name: "Benchmark", kind: "text", value: row => row.symbol, show: symbol => holdingLink(scene, symbol) },
    { name: "Quantity", style: "lead", value: row => row.quantity, show: trade },
    { name: "Amount", value: row => row.amount, show: signed },
    { name: "Beta", value: row => row.beta, show: twoPlaces },
  ];
  return tablePanel(scene, {
    ...ofClose(scene, close, "The trade that leaves the least variance."),
    id: "hedge",
    title: "Hedge",
    columns,
    isSortable: false,
    rows: close.hedge ? [close.hedge] : [],
    nothing: "There is none. It needs a benchmark in the universe's settings, with a known risk.",
  });
}
