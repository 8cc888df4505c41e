// All that a screen is drawn from: the documents of the present or of the past, and how far they can be trusted.

import { adjust, place, screenOf } from "./address.js";
import { follow, live } from "./connection.js";
import { own } from "./figures.js";
import { isoTime } from "./format.js";
import { pastAt } from "./past.js";

const PARTS = {
  firm: ["firm"],
  book: ["book", "book_close"],
  assets: ["assets", "prices", "correlations"],
  asset: ["asset"],
  alerts: ["alerts"],
};
const UNTRUSTED_FEEDS = ["silent", "too_old", "overdue", "behind"];

export function currentScene() {
  const here = place();
  const screen = screenOf(here);
  const parts = ["watch", "status", ...(here.at ? [] : PARTS[screen])];
  follow({ universe: here.universe, parts: parts.join(), portfolio: here.portfolio, symbol: here.symbol });

  const { overview, status } = live.documents;
  const universe = here.universe ?? overview?.shown;
  const hasChoice = Object.keys(overview?.universes ?? {}).length > 1;
  if (hasChoice && universe && !here.universe) adjust({ universe }); // or a new connection could show another
  const watches = watchesOf(live.documents);
  const watch = watches.get(universe);
  const isLive = live.state === "open" && own(overview?.universes, universe) === "running" && Boolean(watch);
  const past = here.at && universe ? pastAt(universe, screen, here, status?.children) : null;
  const documents = past?.documents ?? live.documents;
  const levels = past?.levels ?? status?.confidence ?? [];
  const chosenLevel = Number(here.confidence);
  const liveNowMs = Date.parse((overview?.demo && watch?.feed.newest_price) || watch?.now) || Date.now();
  const isDead = !past && !isLive;
  return {
    here,
    screen,
    overview,
    status,
    universe,
    watches,
    watch,
    isLive,
    isDead,
    past,
    documents,
    levels,
    liveNowMs,
    connection: live,
    confidence: levels.includes(chosenLevel) ? chosenLevel : Math.max(...levels),
    symbols: new Set(past?.symbols ?? status?.symbols),
    incidents: past?.incidents ?? watch?.incidents ?? [],
    troubledSymbols: new Set(
      watch?.incidents.filter(each => ["stale", "doubt"].includes(each.kind)).flatMap(each => each.symbols),
    ),
    isSilent: !past && watch?.feed.state === "silent",
    isDoubtful: !past && UNTRUSTED_FEEDS.includes(watch?.feed.state),
    nowMs: past ? past.timeMs : liveNowMs,
    source: past?.source ?? (isDead ? "not live" : `feed ${watch.feed.state.replace("_", " ")}`),
    fileTime: isoTime(past?.timeMs || liveNowMs).slice(0, 19),
  };
}

// By universe. The demo plays old prices, so by the wall clock its next bar is always overdue.
function watchesOf({ watch = {}, overview }) {
  const watches = new Map(Object.entries(watch));
  if (!overview?.demo) return watches;
  for (const [name, each] of watches) {
    const incidents = each.incidents.filter(incident => incident.kind !== "feed");
    watches.set(name, { ...each, feed: { ...each.feed, state: "demo" }, incidents });
  }
  return watches;
}
