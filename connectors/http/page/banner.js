// The answer to "is anything wrong, and can I trust these figures?"

import { h } from "./dom.js";
import { own, secondsSince } from "./figures.js";
import { age, count, isoTime, moment, recentMoment } from "./format.js";
import { summary } from "./incidents.js";
import { SIGNS } from "./widgets.js";

const FAR_BEHIND_MS = 600_000;

// What to call the feed, and what time its prices are of.
function feedInWords({ watch, status, liveNowMs }) {
  const {
    state,
    newest_price: newest,
    oldest_price: oldest,
    market_open: isOpen,
    last_close: lastClose,
    period,
  } = watch.feed;
  const ago = `${age(secondsSince(newest, liveNowMs))} ago`;
  const prices = newest ? `The newest price is of ${recentMoment(newest, liveNowMs)}, ${ago}.` : "No price has come.";
  const isFarBehind = oldest?.time && Date.parse(newest) - Date.parse(oldest.time) > FAR_BEHIND_MS;
  const laggard = isFarBehind
    ? ` The oldest in use, ${oldest.symbol}'s, is of ${recentMoment(oldest.time, liveNowMs)}.`
    : "";
  const market =
    isOpen == null
      ? "Without a calendar, a closed market looks the same."
      : `The market is ${isOpen ? "open" : "closed"}.`;
  const close = `Prices are the closes of ${moment(lastClose)}.`;
  const words = {
    live: ["Live", prices + laggard],
    demo: ["Demo", close],
    closed: ["Market closed", prices],
    at_close: ["At the close", `${close}${isOpen ? " The market is open, and no newer price has come." : ""}`],
    waiting: ["Waiting for prices", "No bar has closed yet."],
    quiet: ["Feed quiet", `${prices} ${market}`],
    silent: ["Feed dead", `The feed is silent. ${prices} ${market}`],
    too_old: ["Feed dead", `Every price is too old. ${prices} ${market}`],
    overdue: ["Stale", `The next bar is overdue. ${prices}`],
    behind: ["Catching up", `${count(status?.lag_records ?? 0, "record")} behind. ${prices}`],
  };
  const [name, detail] = words[state];
  return [name, period ? `${detail} Risk is over a ${period}.` : detail];
}

// Green needs a live feed, and nothing open in any universe that this worker holds.
export function verdict(scene, incidents) {
  const { connection, overview, universe } = scene;
  if (connection.state === "locked") return { tone: "bad", headline: "Locked", detail: "Enter the access token." };
  if (connection.state === "connecting") return { tone: "plain", headline: "Connecting", detail: "" };
  if (connection.state === "lost") {
    const since = recentMoment(isoTime(connection.heardMs), Date.now());
    return {
      tone: "bad",
      headline: "Connection lost",
      detail: `Nothing since ${since}, so nothing here is live. Trying again.`,
    };
  }
  if (!scene.isLive) {
    const detail =
      own(overview?.universes, universe) ?? overview?.trouble ?? "This worker does not hold that universe.";
    return { tone: "bad", headline: "Not live", detail };
  }
  const [feed, detail] = feedInWords(scene);
  const troubles = incidents.filter(incident => incident.severity !== "notice");
  if (!troubles.length)
    return { tone: scene.watch.feed.state === "live" ? "good" : "plain", headline: "No incidents", feed, detail };
  return { tone: troubles[0].severity === "breach" ? "bad" : "warn", headline: summary(troubles), feed, detail };
}

// Above the past it says nothing of the feed, or “Live” would stand over old figures.
export function banner(scene, { tone, headline, feed, detail }) {
  return h(
    "div",
    { id: "trust", class: tone },
    h("strong", { role: "status" }, `${SIGNS[tone]} ${scene.past ? "Now: " : ""}${headline}`),
    !(scene.past && feed) && h("span", null, feed && h("b", { id: "feed", role: "status" }, feed), " ", detail),
  );
}
