// The portfolios as a tree, with how much trouble each is in and has within it.

import { fullestLimit } from "./figures.js";

export const [CALM, DOUBT, WARNING, BREACH] = [0, 1, 2, 3];
const FLAGS = {
  exception: "exception",
  closing_exception: "exception",
  positions: "positions",
  unpriced: "incomplete",
};

// What is wrong with a book, as pairs of a severity and a word.
export function flags({ book, incidents }) {
  const use = fullestLimit(book.limits);
  const found = new Map(use && use.state !== "ok" ? [[use.state, use.state]] : []);
  if (use?.state !== "breach" && book.limits.some(each => each.provisional_utilisation > 1))
    found.set("over if closed", "warning");
  for (const { kind, severity } of incidents)
    if (FLAGS[kind] && !found.has(FLAGS[kind])) found.set(FLAGS[kind], severity);
  return [...found].map(([word, severity]) => [severity, word]);
}

function troubleOf(book, incidents) {
  const states = [
    ...book.limits.map(use => use.state),
    ...incidents.map(each => (each.kind === "status" ? "ok" : each.severity)),
  ];
  if (states.includes("breach")) return BREACH;
  if (states.includes("warning")) return WARNING;
  return book.status === "ok" ? CALM : DOUBT;
}

// The portfolios that are within no other. One with two parents has a node under each, and its `path` tells them apart.
export function roots(books, incidents) {
  const byName = new Map(books.map(book => [book.portfolio, book]));
  const incidentsOf = Map.groupBy(incidents, incident => incident.portfolio);

  function node(book, parent) {
    const own = incidentsOf.get(book.portfolio) ?? [];
    const path = `${parent?.path ?? ""}${JSON.stringify(book.portfolio)}`;
    const made = {
      book,
      parent,
      path,
      incidents: own,
      depth: parent ? parent.depth + 1 : 0,
      trouble: troubleOf(book, own),
    };
    made.children = (book.children ?? []).filter(name => byName.has(name)).map(name => node(byName.get(name), made));
    made.within = made.children.flatMap(child => [child, ...child.within]);
    made.worst = Math.max(made.trouble, ...made.children.map(child => child.worst));
    const use = fullestLimit(book.limits);
    made.fullest = Math.max(
      use && use.state !== "ok" ? use.utilisation : 0,
      ...made.children.map(child => child.fullest),
    );
    return made;
  }

  const children = new Set(books.flatMap(book => book.children ?? []));
  return books.filter(book => !children.has(book.portfolio)).map(book => node(book, null));
}

// Calm siblings keep the order of the settings, so that rows do not jump about as prices move.
export function worstFirst(a, b) {
  return b.worst - a.worst || b.trouble - a.trouble || b.fullest - a.fullest;
}

// Each node that `isShown`, and after it those of its children that are.
export function outline(nodes, compare, isShown) {
  return nodes
    .filter(isShown)
    .sort(compare)
    .flatMap(node => [node, ...outline(node.children, compare, isShown)]);
}

// How many levels can be open with no more than so many rows. The first always is.
export function depthThatFits(nodes, mostRows) {
  const all = nodes.flatMap(node => [node, ...node.within]);
  let depth = 1;
  while (all.some(node => node.depth > depth) && all.filter(node => node.depth <= depth + 1).length <= mostRows)
    depth += 1;
  return depth;
}
