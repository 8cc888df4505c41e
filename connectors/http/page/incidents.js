// What is open now, in every universe that this worker holds. It stands beside each screen.

import { link } from "./address.js";
import { h, redraw } from "./dom.js";
import { limitName } from "./figures.js";
import { count, level, money, recentMoment, sentence, share, some, withPlainTimes } from "./format.js";
import { assetLink, badge, bookLink, tone } from "./widgets.js";

const SEVERITIES = ["breach", "warning", "notice"];
const FIRST_FEW = 40;
// By kind: what one is called, and what several are.
const NAMES = {
  breach: ["limit breach", "limit breaches"],
  warning: ["limit warning"],
  exception: ["exception"],
  positions: ["book in doubt", "books in doubt"],
  unpriced: ["book with holdings left out", "books with holdings left out"],
  doubt: ["doubtful price"],
  stale: ["stale price"],
  refit: ["failed refit"],
  feed: ["feed fault"],
  held_up: ["hold-up"],
  restatement: ["restatement under way", "restatements under way"],
  status: ["doubtful status", "doubtful statuses"],
  universe: ["universe down", "universes down"],
};
const LABELS = {
  positions: "positions",
  unpriced: "incomplete",
  feed: "feed",
  status: "figures not ok",
  restatement: "restating",
};
const ARE_OF_SYMBOLS = ["doubt", "stale", "refit"];
const kindOf = ({ kind, severity }) => (kind === "limit" ? severity : kind.replace("closing_", ""));
const namesOf = kind => NAMES[kind] ?? [kind];
let isUnfolded = false;

// The worst first, each with its `universe`.
export function openIncidents({ watches, overview, universe: shown }) {
  const found = [...watches].flatMap(([universe, watch]) =>
    watch.incidents.map(incident => ({ ...incident, universe })),
  );
  for (const [universe, state] of Object.entries(overview?.universes ?? {})) {
    if (state && state !== "running") found.unshift({ kind: "universe", severity: "breach", reason: state, universe });
  }
  // A firm has a few exceptions on most days, and they must not bury the rest.
  const severity = incident => SEVERITIES.indexOf(incident.severity);
  const isException = incident => kindOf(incident) === "exception";
  const isElsewhere = incident => incident.universe !== shown;
  return found.sort(
    (a, b) => severity(a) - severity(b) || isException(a) - isException(b) || isElsewhere(a) - isElsewhere(b),
  );
}

// As "2 limit breaches, 1 exception and more".
export function summary(incidents, mostKinds = 4) {
  const counts = new Map();
  for (const incident of incidents) {
    const many = ARE_OF_SYMBOLS.includes(incident.kind) ? (incident.symbols?.length ?? 1) : 1;
    counts.set(kindOf(incident), (counts.get(kindOf(incident)) ?? 0) + many);
  }
  const named = [...counts].slice(0, mostKinds).map(([kind, many]) => count(many, ...namesOf(kind)));
  return named.join(", ") + (counts.size > mostKinds ? " and more" : "");
}

function detail(incident) {
  const { kind, limit, loss, value_at_risk: threshold, confidence, symbols = [], books, reason } = incident;
  if (limit) {
    const isEasing = limit.state === "breach" && limit.utilisation <= 1;
    const used = limit.utilisation == null ? "An unknown share" : share(limit.utilisation);
    return `${used} of its ${limitName(limit)}.${isEasing ? " It was over, and has not cleared yet." : ""}`;
  }
  if (confidence) {
    const lost = loss == null ? "Lost more than" : `Lost ${money(loss)}, beyond`;
    return `${lost} its ${level(confidence)} VaR${threshold == null ? "" : ` of ${money(threshold)}`}. ${sentence(reason)}`;
  }
  if (kind === "unpriced") return `Its risk leaves out ${some(symbols)}.`;
  if (symbols.length > 1) return `${some(symbols, 6)}.`;
  const words = kind === "status" || kind === "universe" ? reason : sentence(reason);
  return books ? `${words} It bears on ${count(books, "book")}.` : words;
}

function subject({ portfolio, symbols = [], universe }) {
  const keys = { universe, at: null, view: null };
  if (portfolio) return bookLink(portfolio, keys);
  if (symbols.length === 1) return assetLink(symbols[0], keys);
  if (symbols.length)
    return h("a", { class: "name", href: link({ screen: "assets", ...keys }) }, count(symbols.length, "symbol"));
  return h("a", { class: "name", href: link(keys) }, universe);
}

function item(scene, incident) {
  const { kind, severity, universe, portfolio, symbols, limit, since } = incident;
  const key = JSON.stringify([universe, kind, portfolio, symbols?.[0], limit && limitName(limit)]);
  const when =
    since &&
    `${kind === "limit" ? "Since" : kind === "closing_exception" ? "At the close of" : "At"} ${recentMoment(since, scene.liveNowMs)}`;
  const where = scene.watches.size > 1 && `In ${universe}`;
  return h(
    "li",
    { key, class: tone(severity) },
    h("div", { class: "line" }, subject(incident), badge(severity, LABELS[kind] ?? namesOf(kindOf(incident))[0])),
    h("p", null, withPlainTimes(detail(incident))),
    (when || where) && h("p", { class: "soft" }, [where, when].filter(Boolean).join(" · ")),
  );
}

export function incidentList(scene, incidents) {
  const isKnown = scene.connection.state === "open";
  const onclick = () => {
    isUnfolded = !isUnfolded;
    redraw();
  };
  const nothing = isKnown && scene.watches.size ? "✓ Nothing is open." : "Not known.";
  const classes = [isUnfolded && "unfolded", !incidents.length && "none", incidents.length <= FIRST_FEW && "short"];
  return h(
    "aside",
    { id: "incidents", class: classes.filter(Boolean).join(" "), "aria-labelledby": "incidents-title" },
    h(
      "h2",
      { id: "incidents-title" },
      isKnown ? "Open now" : "Open when last heard",
      " ",
      incidents.length > 0 && h("span", { class: "tally" }, incidents.length),
    ),
    incidents.length
      ? h(
          "ul",
          null,
          incidents.slice(0, isUnfolded ? Infinity : FIRST_FEW).map(incident => item(scene, incident)),
        )
      : h("p", { class: "soft" }, nothing),
    incidents.length > 2 &&
      h(
        "button",
        { class: "quiet more", "aria-expanded": String(isUnfolded), onclick },
        isUnfolded ? "Show fewer" : `Show all ${incidents.length}`,
      ),
  );
}
