// The latest alerts, as a log. What is still open has a list of its own, which does not depend on this.

import { adjust } from "./address.js";
import { inOwnUnits } from "./assets.js";
import { h } from "./dom.js";
import { limitName, stampOf } from "./figures.js";
import { level, moment, money, precise, price, share, some, withPlainTimes } from "./format.js";
import { tablePanel } from "./table.js";
import { assetLink, badge, bookLink, filterBox, matchesFilter } from "./widgets.js";

function inWords(scene, alert) {
  const parts = [];
  if (alert.loss != null) {
    const amount = alert.portfolio ? money : inOwnUnits(scene, alert.symbol);
    parts.push(`lost ${amount(alert.loss)}, beyond a ${level(alert.confidence)} VaR of ${amount(alert.value_at_risk)}`);
  }
  if (alert.losses?.length)
    parts.push(
      `most on ${some(
        alert.losses.map(each => each.holding),
        5,
      )}`,
    );
  if (alert.utilisation != null) parts.push(`at ${share(alert.utilisation)} of its ${limitName(alert)}`);
  if (alert.reason) parts.push(withPlainTimes(alert.reason));
  if (alert.changes?.length)
    parts.push(
      some(
        alert.changes.map(
          each => `${each.symbol}'s ${each.what} of ${each.as_of} from ${precise(each.was)} to ${precise(each.now)}`,
        ),
        3,
      ),
    );
  if (alert.price != null) parts.push(`price ${price(alert.price)}`);
  return parts.join("; ");
}

function label({ kind, state, withdraws, withdrawn, withdrawn_later: later }) {
  if (withdraws) return `${kind} withdrawn`;
  if (withdrawn || later) return `${kind}, later withdrawn`;
  return kind === "limit" || state === "cleared" || state === "failed" ? `${kind} ${state}` : kind;
}

export function alertsScreen(scene) {
  const { alerts } = scene.documents;
  if (!alerts) return null;
  const matches = matchesFilter();
  const hasAssets = scene.here.with === "assets" || !alerts.portfolios.length;
  const when = alert => alert.time ?? alert.as_of;
  // A daily close's alerts have only its date, and come after that day's others.
  const order = alert => (when(alert).length > 10 ? when(alert) : `${when(alert)}U`);
  const isSequel = alert => alert.kind === "correction" && alert.restated_from && !alert.changes;
  const all = [...alerts.portfolios, ...(hasAssets ? alerts.symbols : [])];
  const withdrawn = new Set(all.map(alert => alert.withdraws));
  const rows = all
    .map(alert => (withdrawn.has(alert.id) ? { ...alert, withdrawn: true } : alert))
    .filter(
      alert =>
        !isSequel(alert) &&
        (!matches || [alert.portfolio, alert.symbol, label(alert)].some(text => text && matches(text))),
    )
    .sort((a, b) => (order(a) < order(b)) - (order(a) > order(b)));
  const columns = [
    {
      name: "Subject",
      only: "screen",
      kind: "text",
      value: alert => alert.portfolio ?? alert.symbol ?? alert.universe,
      show: (name, alert) =>
        alert.portfolio ? bookLink(name) : alert.symbol ? assetLink(name) : h("span", { class: "name" }, name),
    },
    {
      name: "Alert",
      kind: "text",
      style: "state",
      value: label,
      show: (text, alert) => badge(alert.withdrawn ? "notice" : alert.state, text),
    },
    {
      name: "When",
      only: "screen",
      kind: "time",
      style: "soft whole",
      value: order,
      show: (_, alert) => moment(when(alert)),
    },
    { name: "What", kind: "text", style: "wraps whole", value: alert => inWords(scene, alert) },
    ...[
      "portfolio",
      "symbol",
      "confidence",
      "loss",
      "value_at_risk",
      "expected_shortfall",
      "limit",
      "utilisation",
      "price",
      "id",
    ].map(name => ({ name, only: "csv", value: alert => alert[name] })),
  ];
  const onchange = event => adjust({ with: event.target.checked && "assets" });
  const tools = [
    filterBox("Filter alerts"),
    h(
      "label",
      { class: "check" },
      h("input", { type: "checkbox", checked: hasAssets, disabled: !alerts.portfolios.length, onchange }),
      "Include assets",
    ),
  ];
  const about = scene.past
    ? "Those that the archive has up to that time, newest first."
    : "The last 50 of books and the last 50 of assets, newest first.";
  return tablePanel(scene, {
    id: "alerts",
    title: "Alerts",
    about,
    tools,
    columns,
    rows,
    most: 100,
    isWide: true,
    stacks: true,
    stamp: stampOf,
    key: alert => alert.id,
  });
}
