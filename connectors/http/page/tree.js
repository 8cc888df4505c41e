// The portfolios as a tree, with each parent's VaR split among its children.

import { badge, html, level, money, row, signed } from "./format.js";
import { assumptions, limitBadge, riskAt } from "./panels.js";

const STATES = ["ok", "warning", "breach"];
const splitOf = (parent, confidence) => parent?.split?.find(each => each.confidence === confidence)?.value_at_risk;
const inCurrency = (text, book) => (book.currency && text !== "–" ? `${text} ${book.currency}` : text);

// Each portfolio, then its children, then a place that ends it if it has any. One with two parents comes under each.
export function outline(portfolios) {
  const byName = new Map(portfolios.map(book => [book.portfolio, book]));
  const children = new Set(portfolios.flatMap(book => book.children ?? []));
  const waiting = portfolios.filter(book => !children.has(book.portfolio)).map(book => ({ book, depth: 0 })).reverse();
  const places = [];
  while (waiting.length) {
    const place = waiting.pop(), { book, depth } = place;
    places.push(place);
    if (place.isEnd || !book.children) continue;
    const known = book.children.filter(name => byName.has(name)).map(name => ({ book: byName.get(name), depth: depth + 1, parent: book }));
    waiting.push({ book, depth: depth + 1, isEnd: true }, ...known.reverse());
  }
  return places;
}

function figures({ book, parent }, { confidence, live }) {
  const split = splitOf(parent, confidence);
  const worst = book.limits.toSorted((a, b) => STATES.indexOf(b.state) - STATES.indexOf(a.state) || b.utilisation - a.utilisation)[0];
  return [
    inCurrency(money(book.value), book), inCurrency(signed(book.pnl), book),
    html("span", {}, inCurrency(money(riskAt(book, confidence).value_at_risk), book), ...assumptions(book)),
    parent ? inCurrency(money(split?.standalone[book.portfolio]), parent) : "",
    parent ? inCurrency(signed(split?.components[book.portfolio]), parent) : "",
    worst ? limitBadge(worst) : "",
    live ? badge(book.status) : badge("stale", "not live"),
  ];
}

function benefit({ book }, { confidence }) {
  const saved = splitOf(book, confidence)?.diversification;
  return ["", "", "", inCurrency(signed(saved && -saved), book), "", "", ""];
}

// The rows and their buttons are kept while the tree has the same shape, so that a click or the focus is not lost.
export function drawTree(table, portfolios, view) {
  const places = outline(portfolios), body = table.tBodies[0];
  const shape = JSON.stringify(places.map(({ book, depth, isEnd }) => [book.portfolio, depth, isEnd]));
  if (table.dataset.shape !== shape) {
    table.dataset.shape = shape;
    body.replaceChildren(...places.map(({ book, depth, isEnd }) => {
      const name = isEnd ? html("span", {}, `Diversification in ${book.portfolio}`) : html("button", {}, book.portfolio);
      name.style.marginLeft = `${1.2 * depth}rem`;
      if (!isEnd) name.onclick = () => view.choose(book.portfolio);
      return row([name]);
    }));
  }
  table.tHead.replaceChildren(row(["Portfolio", "Value", "P&L", `VaR ${level(view.confidence)}`, "Alone, in parent's currency", "Adds to parent's VaR", "Fullest limit", "Figures"], "th"));
  places.forEach((place, i) => {
    const line = body.rows[i];
    line.className = place.isEnd ? "benefit" : place.book.status === "ok" ? "" : "doubt";
    line.querySelector("button")?.setAttribute("aria-pressed", place.book === view.chosen);
    while (line.cells.length > 1) line.lastChild.remove();
    line.append(...row((place.isEnd ? benefit : figures)(place, view)).children);
  });
}
