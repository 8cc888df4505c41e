// The screen of one book, or of one parent.

import { link } from "./address.js";
import { hedgePanel, horizonsPanel, stressPanel } from "./at_close.js";
import { changePanel } from "./change.js";
import { h } from "./dom.js";
import { atLevel, fullestLimit, limitName, stampOf, totalChange } from "./figures.js";
import { level, moment, money, share, signed, twoPlaces } from "./format.js";
import { driversPanel, positionsPanel, sensitivityPanels, splitPanel } from "./holdings.js";
import { dayPanel, historyPanel } from "./pnl_charts.js";
import { tablePanel } from "./table.js";
import { flags } from "./tree.js";
import { goToWhatIf, whatIfPanel } from "./what_if.js";
import {
  badge,
  bookLink,
  empty,
  holdingLink,
  limitMeter,
  priceAge,
  reasonsAndNotes,
  statusBadge,
  tile,
} from "./widgets.js";

// Of several parents, it follows the first.
function ancestors(children, name) {
  const parent = Object.keys(children).find(each => children[each].includes(name));
  return parent === undefined ? [] : [...ancestors(children, parent), parent];
}

function heading(scene, { result, positions }) {
  const above = ancestors(scene.status?.children ?? {}, result.portfolio);
  const prices = positions.filter(each => each.quantity !== 0 && each.oldest_price).map(each => each.oldest_price);
  const [oldest] = prices.sort((a, b) => (Date.parse(a.time) || 0) - (Date.parse(b.time) || 0));
  const troubles = flags({
    book: result,
    incidents: scene.incidents.filter(each => each.portfolio === result.portfolio),
  });
  const when = result.final ? `At the close of ${moment(result.as_of)}` : `Valued at ${moment(result.time)}`;
  return h(
    "header",
    { class: "heading" },
    h(
      "nav",
      { class: "crumbs", "aria-label": "Above this book" },
      h("a", { href: link() }, "All books"),
      above.map(name => bookLink(name)),
    ),
    h(
      "div",
      { class: "title" },
      h("h1", null, result.portfolio),
      troubles.map(([severity, word]) => badge(severity, word)),
      statusBadge(scene, result, { noun: "figures" }),
      !scene.past && result.revision > 0 && badge("restated"),
      !scene.past && h("button", { onclick: goToWhatIf }, "What if"),
    ),
    h(
      "p",
      { class: "about" },
      when,
      result.currency && ` · in ${result.currency}`,
      oldest && [" · oldest price ", priceAge(scene, oldest)],
    ),
    reasonsAndNotes(result),
  );
}

function tiles({ confidence }, result) {
  const risk = atLevel(result.risk, confidence);
  const provisional = atLevel(result.provisional?.risk, confidence);
  const use = fullestLimit(result.limits);
  const change = totalChange(risk);
  const limitState = use && use.state !== "ok" && badge(use.state);
  return h(
    "dl",
    { class: result.superseded ? "tiles superseded" : "tiles" },
    tile(
      "value-at-risk",
      `VaR ${level(confidence)}`,
      money(risk.value_at_risk),
      change != null && `${signed(change)} ${result.final ? "at the close" : "since the close"}`,
    ),
    tile(
      "provisional",
      "Provisional VaR",
      money(provisional.value_at_risk),
      result.final ? "only between closes" : "if the bar closed now",
    ),
    tile(
      "shortfall",
      `ES ${level(confidence)}`,
      money(risk.expected_shortfall),
      result.provisional && `${money(provisional.expected_shortfall)} provisional`,
    ),
    tile("pnl", "P&L", signed(result.pnl), result.final ? "in the bar that closed" : "since the close"),
    tile("value", "Value", money(result.value)),
    tile("limit", "Limit use", [share(use?.utilisation), " ", limitState], use ? limitName(use) : "no limit is set"),
  );
}

function limitsPanel(scene, result) {
  const columns = [
    { name: "Limit", kind: "text", style: "wraps", value: limitName },
    { name: "State", kind: "text", value: use => use.state, show: state => badge(state) },
    { name: "Use", value: use => use.utilisation, show: (_, use) => limitMeter(use) },
    {
      name: "Provisional use",
      label: "Provisional",
      hint: "If the bar closed now",
      value: use => use.provisional_utilisation,
      show: share,
    },
  ];
  const options = {
    id: "limits",
    title: "Limits",
    subject: result.portfolio,
    columns,
    rows: result.limits,
    isSortable: false,
  };
  return tablePanel(scene, { ...options, stamp: () => stampOf(result), nothing: "No limit is set." });
}

// One row for each holding that lost, under the highest level that the bar passed.
function exceptionsPanel(scene, result, alerts) {
  const byBar = Map.groupBy(alerts, alert => alert.as_of);
  const worst = [...byBar.values()]
    .map(ofBar => ofBar.reduce((a, b) => (b.confidence > a.confidence ? b : a)))
    .reverse();
  const rows = worst.flatMap(alert => [
    { alert, loss: alert.loss },
    ...(alert.losses ?? []).map(loss => ({ alert, ...loss })),
  ]);
  const name = ({ alert, holding }) =>
    holding == null
      ? [
          moment(alert.time ?? alert.as_of),
          h(
            "small",
            null,
            `beyond the ${level(alert.confidence)} VaR of ${money(alert.value_at_risk)}`,
            alert.status !== "ok" && `; ${alert.status}`,
            alert.late_trade && "; lacks a late trade",
          ),
        ]
      : h("span", { class: "indent" }, holdingLink(scene, holding));
  const columns = [
    {
      name: "Holding",
      label: "When, and who lost",
      kind: "text",
      style: "wraps",
      value: row => row.holding,
      show: (_, row) => name(row),
    },
    { name: "Loss", value: row => row.loss, show: money },
    {
      name: "Standard deviations",
      label: "Std. devs",
      hint: "The loss, in its own standard deviations",
      value: row => row.standard_deviations,
      show: (figure, row) => (row.holding == null ? "" : twoPlaces(figure)),
    },
    { name: "Level passed", only: "csv", value: row => row.alert.confidence },
    { name: "VaR", only: "csv", value: row => row.alert.value_at_risk },
  ];
  return tablePanel(scene, {
    id: "exceptions",
    title: "Exceptions",
    about: "The latest, with the losses as they stood when each was raised.",
    subject: result.portfolio,
    columns,
    rows,
    most: 6,
    isSortable: false,
    stamp: row => stampOf(row.alert),
    rowClass: row => row.holding == null && "parent",
  });
}

export function bookScreen(scene) {
  const { book, book_close: atClose } = scene.documents;
  if (book === null)
    return empty(
      `There are no figures for a portfolio named “${scene.here.portfolio}”. `,
      h("a", { href: link() }, "See all books."),
    );
  if (!book || !atClose) return null;
  const { result } = book;
  const close = result.final ? result : atClose.close;
  const held = scene.past ? close : result; // the archive has positions only at closes
  const isCloseWhole = Boolean(close) && !close.partial;
  const drivers = driversPanel(scene, result);
  const hasDay = book.path.length > 1;
  const history = historyPanel(scene, result, atClose.history);
  return [
    heading(scene, book),
    tiles(scene, result),
    h(
      "div",
      { class: result.superseded ? "panels superseded" : "panels" },
      hasDay ? dayPanel(scene, book) : history,
      changePanel(scene, result, "change"),
      splitPanel(scene, result),
      result.split && drivers,
      held && positionsPanel(scene, { ...book, result: held }),
      !result.split && drivers,
      book.exceptions.length > 0 && exceptionsPanel(scene, result, book.exceptions),
      hasDay ? history : !result.final && dayPanel(scene, book),
      isCloseWhole && !result.final && changePanel(scene, close, "change-at-close"),
      isCloseWhole && [stressPanel(scene, close), horizonsPanel(scene, close), hedgePanel(scene, close)],
      limitsPanel(scene, result),
      sensitivityPanels(scene, result),
      !scene.past && whatIfPanel(scene, book),
    ),
  ];
}
