// What a book holds, and which of that, or of a parent's children, makes its risk.

import { h } from "./dom.js";
import { atLevel, own, ratio, secondsSince, stampOf, sum } from "./figures.js";
import { count, greek, moment, money, price, quantity, share, signed } from "./format.js";
import { tablePanel } from "./table.js";
import { bookLink, holdingLink, NOT_RESTATED, note, priceAge, signedBar, statusBadge } from "./widgets.js";

const inCurrency = (name, { currency }) => (currency ? `${name}, ${currency}` : name);
const largest = figures => Math.max(...figures.map(figure => Math.abs(figure ?? 0)));

function barColumn(rows, value) {
  const figures = rows.map(value);
  const show = figure =>
    signedBar(
      figure,
      largest(figures),
      figures.some(each => each < 0),
    );
  return { name: "", only: "screen", kind: "text", style: "bar", value, show };
}

export function positionsPanel(scene, { result, positions, pnl_of_open_bar: isOfOpenBar }) {
  const { components } = atLevel(result.risk, scene.confidence);
  const rows = positions.map(position => ({ ...position, component: own(components, position.holding) }));
  rows.sort(
    (a, b) => (a.status === "ok") - (b.status === "ok") || Math.abs(b.component ?? 0) - Math.abs(a.component ?? 0),
  );
  const total = field => (rows.some(row => row[field] != null) ? sum(rows.map(row => row[field] ?? 0)) : null);
  const footer = { isTotal: true, value: total("value"), pnl: total("pnl"), component: total("component") };
  const ofHolding = show => (value, row) => (row.isTotal ? "" : show(value, row));
  const isForeign = row => row.currency && row.currency !== result.currency && row.price != null;
  const atLivePrices = [
    {
      name: "Price's age",
      only: "screen",
      hint: "Of the oldest price that it rests on, with any exchange rate",
      value: row => secondsSince(row.oldest_price?.time, scene.nowMs),
      show: ofHolding((_, row) => priceAge(scene, row.oldest_price)),
    },
    { name: "Price's time", only: "csv", kind: "time", value: row => row.oldest_price?.time },
    { name: "Value", label: inCurrency("Value", result), value: row => row.value, show: money },
    { name: "P&L", value: row => row.pnl, show: signed },
  ];
  const columns = [
    {
      name: "Holding",
      kind: "text",
      value: row => row.holding,
      show: (holding, row) => (row.isTotal ? "Total" : holdingLink(scene, holding)),
    },
    {
      name: "State",
      only: "screen",
      kind: "text",
      style: "state",
      value: row => row.status,
      show: ofHolding((_, row) => statusBadge(scene, row, { title: row.reason })),
    },
    { name: "Quantity", value: row => row.quantity, show: ofHolding(quantity) },
    {
      name: "Price",
      hint: "For an option or a bond, the value of one unit",
      value: row => row.price,
      show: ofHolding((figure, row) => [isForeign(row) && h("small", null, `${row.currency} `), price(figure)]),
    },
    { name: "Price's currency", only: "csv", value: row => row.currency },
    ...(scene.past ? [] : atLivePrices),
    { name: "Component VaR", hint: "Its part in the book's VaR", value: row => row.component, show: signed },
    { name: "Currency", only: "csv", value: () => result.currency },
    { name: "Reason", only: "csv", value: row => row.reason },
  ];
  const about = scene.past
    ? `${count(rows.length, "holding")}, with the quantities and prices of the close of ${moment(result.as_of)}.`
    : `${count(rows.length, "holding")}${result.children ? ", net of its books," : ""} at the latest prices. P&L is ${isOfOpenBar ? "since the last close" : "of the bar that closed"}.`;
  const stamp = row => ({ ...stampOf(result), status: row.status });
  return tablePanel(scene, {
    id: "positions",
    title: "Positions",
    about,
    subject: result.portfolio,
    isWide: true,
    stacks: true,
    most: 10,
    nothing: result.partial ? NOT_RESTATED : "It holds nothing.",
    columns,
    rows,
    footer,
    stamp,
    key: row => row.holding,
  });
}

export function driversPanel(scene, result) {
  const { components = {}, value_at_risk: total } = atLevel(result.risk, scene.confidence);
  const rows = Object.entries(components)
    .map(([holding, part]) => ({ holding, part }))
    .sort((a, b) => Math.abs(b.part) - Math.abs(a.part));
  const columns = [
    { name: "Holding", kind: "text", value: row => row.holding, show: holding => holdingLink(scene, holding) },
    barColumn(rows, row => row.part),
    { name: "Adds to VaR", value: row => row.part, show: signed },
    { name: "Share", value: row => ratio(row.part, total), show: share },
  ];
  return tablePanel(scene, {
    id: "drivers",
    title: "What drives it",
    about: "Each holding's part in the VaR. A negative one is a hedge.",
    subject: result.portfolio,
    columns,
    rows,
    most: 8,
    nothing: result.partial ? NOT_RESTATED : "There is no risk to attribute.",
    stamp: () => stampOf(result),
    key: row => row.holding,
  });
}

export function splitPanel(scene, result) {
  const split = atLevel(result.split, scene.confidence).value_at_risk;
  if (!split) return null;
  const rows = result.children.map(child => ({
    child,
    alone: own(split.standalone, child),
    part: own(split.components, child),
  }));
  rows.sort((a, b) => b.part - a.part);
  const columns = [
    { name: "Child", kind: "text", value: row => row.child, show: child => bookLink(child) },
    barColumn(rows, row => row.part),
    { name: "Adds to VaR", value: row => row.part, show: signed },
    { name: "VaR alone", value: row => row.alone, show: money },
  ];
  const options = {
    id: "split",
    title: "Who takes the risk",
    about: result.currency && `All in ${result.currency}.`,
    subject: result.portfolio,
    columns,
    rows,
    most: 8,
    stamp: () => stampOf(result),
    key: row => row.child,
  };
  return tablePanel(
    scene,
    options,
    note(
      "Diversification saves ",
      h("b", { class: "figure" }, money(split.diversification)),
      " of the sum of their VaRs alone.",
    ),
  );
}

export function sensitivityPanels(scene, result) {
  const shared = { subject: result.portfolio, stamp: () => stampOf(result), most: 10 };
  const greeks = Object.entries(result.greeks ?? {}).map(([underlying, figures]) => ({ underlying, ...figures }));
  const greekColumns = [
    { name: "Underlying", kind: "text", value: row => row.underlying, show: symbol => holdingLink(scene, symbol) },
    ...Object.entries({ delta: "Delta", net_delta: "Net delta", gamma: "Gamma", vega: "Vega", theta: "Theta" }).map(
      ([field, name]) => ({ name, value: row => row[field], show: greek }),
    ),
  ];
  const tenors = Object.entries(result.dv01 ?? {}).flatMap(([curve, each]) =>
    Object.entries(each).map(([tenor, amount]) => ({ curve, tenor, amount })),
  );
  const rates = [
    ...tenors,
    ...Object.entries(result.spread_dv01 ?? {}).map(([curve, amount]) => ({ curve, tenor: "spread", amount })),
  ];
  const rateColumns = [
    { name: "Curve", kind: "text", value: row => row.curve },
    { name: "Tenor", kind: "text", value: row => row.tenor },
    barColumn(rates, row => row.amount),
    { name: "DV01", value: row => row.amount, show: signed },
  ];
  return [
    greeks.length > 0 &&
      tablePanel(scene, {
        ...shared,
        id: "greeks",
        title: "Sensitivities: options",
        columns: greekColumns,
        rows: greeks,
        stacks: true,
        about: "Delta is in units of the underlying. Vega is money for a point, and theta for a day.",
      }),
    rates.length > 0 &&
      tablePanel(scene, {
        ...shared,
        id: "dv01",
        title: "Sensitivities: rates",
        columns: rateColumns,
        rows: rates,
        about: "The gain if that yield or spread falls by a basis point.",
      }),
  ];
}
