// The first screen: every book in one table, with trouble on top.

import { adjust, link } from "./address.js";
import { h, redraw } from "./dom.js";
import { atLevel, fullestLimit, secondsSince, stampOf, totalChange } from "./figures.js";
import { compact, count, level, moment, money, signed, signedCompact } from "./format.js";
import { comparer, exportButton, table } from "./table.js";
import { BREACH, CALM, depthThatFits, DOUBT, flags, outline, roots, WARNING, worstFirst } from "./tree.js";
import {
  badge,
  bookLink,
  empty,
  filterBox,
  limitMeter,
  marksOf,
  matchesFilter,
  note,
  panel,
  priceAge,
  statusBadge,
  statusOf,
} from "./widgets.js";

const FIRST_ROWS = 40;
const isPhone = matchMedia("(max-width: 640px)");
const currenciesOf = books => [...new Set(books.map(book => book.currency))];
const opened = new Map(); // by a node's path, where the reader has chosen

function setOpen(nodes, isOpen) {
  for (const node of nodes) opened.set(node.path, isOpen);
  redraw();
}

// `inView` has the nodes that have a row.
function state(scene, node, inView, isOpen) {
  const { book } = node;
  const own = flags(node).map(([severity, word]) => badge(severity, word));
  const least = book.status === "ok" ? DOUBT : WARNING; // a parent's status covers those of its books
  const hidden = isOpen ? [] : node.within.filter(each => each.trouble >= least && !inView.has(each));
  const severity = hidden.some(each => each.trouble === BREACH) ? "breach" : "warning";
  const within =
    hidden.length > 0 && badge(severity, `${hidden.length} within`, hidden.map(each => each.book.portfolio).join(", "));
  const saysStatus = statusOf(scene, book) !== "ok" || marksOf(book).length > 0 || (!own.length && !within);
  const assumes =
    book.notes?.length > 0 &&
    h("span", { class: "assumes", role: "img", title: `Assumes: ${book.notes.join("; ")}` }, "*");
  return h("span", { class: "badges" }, own, within, saysStatus && statusBadge(scene, book), assumes);
}

function nameCell(node, isOpen) {
  const name = node.book.portfolio;
  const onclick = () => setOpen([node], !isOpen);
  const toggle = node.children.length
    ? h("button", { class: "toggle", "aria-expanded": String(isOpen), "aria-label": `Books within ${name}`, onclick })
    : h("span", { class: "toggle" });
  return h("span", { class: "branch", style: { "--depth": node.depth } }, toggle, bookLink(name));
}

// On a phone there is no room for every digit of millions.
const isTooLong = figure => isPhone.matches && Math.abs(figure) >= 1e6;
const amount = figure => (isTooLong(figure) ? compact : money)(figure);
const change = figure => (isTooLong(figure) ? signedCompact : signed)(figure);

function columnsOf(scene, inView, isOpen) {
  const isPastClose = scene.past && scene.documents.firm.every(book => book.final);
  const hasOneCurrency = currenciesOf(scene.documents.firm).length === 1;
  const risk = node => atLevel(node.book.risk, scene.confidence);
  const limit = node => fullestLimit(node.book.limits);
  const oldest = node => node.book.oldest_price;
  const ages = [
    {
      name: "Oldest price",
      only: "screen",
      hint: "The age of the oldest price that the figures rest on",
      value: node => secondsSince(oldest(node)?.time, scene.nowMs),
      show: (_, node) => priceAge(scene, oldest(node)),
    },
    { name: "Oldest price's symbol", only: "csv", value: node => oldest(node)?.symbol },
    { name: "Oldest price's time", only: "csv", kind: "time", value: node => oldest(node)?.time },
  ];
  return [
    { name: "Book", kind: "text", value: node => node.book.portfolio, show: (_, node) => nameCell(node, isOpen(node)) },
    { name: "Parent", only: "csv", value: node => node.parent?.book.portfolio },
    {
      name: "State",
      kind: "text",
      style: "state",
      rank: node => node.worst,
      value: node =>
        flags(node)
          .map(([, word]) => word)
          .join("; "),
      show: (_, node) => state(scene, node, inView, isOpen(node)),
    },
    {
      name: "Currency",
      label: "Ccy",
      kind: "text",
      style: "soft currency",
      only: hasOneCurrency && "csv",
      value: node => node.book.currency,
    },
    { name: "VaR", style: "lead", value: node => risk(node).value_at_risk, show: amount },
    {
      name: "Change",
      hint: "In VaR since the last close; at a close, since the one before",
      value: node => totalChange(risk(node)),
      show: change,
    },
    {
      name: "Provisional VaR",
      label: "Provisional",
      hint: "VaR if the bar closed now",
      only: isPastClose && "csv",
      value: node => atLevel(node.book.provisional?.risk, scene.confidence).value_at_risk,
      show: amount,
    },
    { name: "ES", value: node => risk(node).expected_shortfall, show: amount },
    {
      name: "P&L",
      hint: "In this bar; at a close, in the bar that closed",
      value: node => node.book.pnl,
      show: change,
    },
    { name: "Value", only: "csv", value: node => node.book.value },
    {
      name: "Limit use",
      hint: "Of its fullest limit",
      value: node => limit(node)?.utilisation,
      show: (_, node) => limitMeter(limit(node)),
    },
    { name: "Limit", only: "csv", value: node => limit(node)?.limit },
    ...(scene.past ? [] : ages),
    { name: "Notes", only: "csv", value: node => node.book.notes?.join("; ") },
  ];
}

function about(scene, books) {
  const parents = books.filter(book => book.children).length;
  const latest = books
    .map(book => book.time)
    .filter(Boolean)
    .sort()
    .at(-1);
  const when = latest ? `valued at ${moment(latest)}` : `at the close of ${moment(books[0].as_of)}`;
  const [currency, other] = currenciesOf(books);
  const unit = currency && other === undefined ? ` · in ${currency}` : "";
  return `${count(books.length - parents, "book")}${parents ? ` in ${count(parents, "group")}` : ""}${unit} · VaR and ES at ${level(scene.confidence)} · ${when}`;
}

export function firmScreen(scene) {
  const books = scene.documents.firm;
  if (!books) return null;
  if (!books.length)
    return empty(
      "There are no portfolios with figures. ",
      h("a", { href: link({ screen: "assets" }) }, "See the assets."),
    );

  const top = roots(books, scene.incidents);
  const parents = top.flatMap(node => [node, ...node.within]).filter(node => node.children.length);
  const matches = matchesFilter();
  const onlyTrouble = scene.here.only === "trouble";
  const isNamed = node => node && (matches(node.book.portfolio) || isNamed(node.parent));
  const isWanted = node => (!matches || isNamed(node)) && (!onlyTrouble || node.trouble > CALM);
  const isShown = node => isWanted(node) || node.within.some(isWanted);
  const openDepth = depthThatFits(top, FIRST_ROWS);
  const isOpen = node => Boolean(matches) || onlyTrouble || (opened.get(node.path) ?? node.depth < openDepth);
  // Until the reader folds a parent, its books that are in breach keep their rows.
  const isUnfolded = node =>
    !node.parent || isOpen(node.parent) || (node.worst === BREACH && !opened.has(node.parent.path));
  const inView = new Set(
    outline(
      top,
      () => 0,
      node => isShown(node) && isUnfolded(node),
    ),
  );
  const columns = columnsOf(scene, inView, isOpen);
  const compare = comparer("firm", columns) ?? worstFirst;
  const rows = outline(top, compare, node => inView.has(node));

  const areAllOpen = parents.every(isOpen);
  const foldAll = () =>
    setOpen(areAllOpen ? parents.filter(node => node.depth || top.length > 1) : parents, !areAllOpen);
  const options = { id: "firm", title: "Books", columns, stamp: node => stampOf(node.book) };
  const tools = [
    filterBox("Filter books"),
    h(
      "label",
      { class: "check" },
      h("input", {
        type: "checkbox",
        checked: onlyTrouble,
        onchange: event => adjust({ only: event.target.checked && "trouble" }),
      }),
      "Trouble only",
    ),
    parents.length > 1 &&
      h(
        "button",
        { class: "quiet", disabled: Boolean(matches) || onlyTrouble, onclick: foldAll },
        areAllOpen ? "Collapse all" : "Expand all",
      ),
    exportButton(scene, options, () => outline(top, compare, isShown)),
  ];
  const rowClass = node =>
    [
      node.children.length && isOpen(node) && "parent",
      ["", "", "warn", "bad"][node.trouble],
      node.book.superseded && "superseded",
    ]
      .filter(Boolean)
      .join(" ");
  return panel(
    { ...options, about: about(scene, books), tools, isWide: true },
    rows.length
      ? table({ ...options, rows, key: node => node.path, rowClass, stacks: true })
      : empty("No book matches."),
    note(
      parents.length > 0 && "A group's VaR is that of its books together, so it is not the sum of theirs. ",
      books.some(book => book.notes?.length) && "* Its figures rest on an assumption, which its own screen states.",
    ),
  );
}
