// The list of assets, and the map of their correlations.

import { atLevel, secondsSince, stampOf } from "./figures.js";
import { count, level, moment, points, price, signedPercent, smallPercent, spaced } from "./format.js";
import { correlationPanel } from "./heat_map.js";
import { tablePanel } from "./table.js";
import { assetLink, badge, filterBox, matchesFilter, priceAge, statusBadge } from "./widgets.js";

// A symbol that is modelled in differences has its figures in points of its price.
const isInPoints = (scene, symbol) => scene.status?.differences.includes(symbol);
export const inOwnUnits = (scene, symbol, format = smallPercent) => (isInPoints(scene, symbol) ? points : format);

export function withDoubt(asset, isInDoubt) {
  if (!isInDoubt || asset.status === "stale" || asset.status === "nonpositive") return asset;
  return { ...asset, status: "stale", reasons: ["its latest price is held in doubt", ...asset.reasons] };
}

export function assetsScreen(scene) {
  const { assets, prices, correlations } = scene.documents;
  if (!assets || !prices) return null;
  const quotes = new Map(prices.map(quote => [quote.symbol, quote]));
  const matches = matchesFilter();
  const comparable = asset => asset.volatility / (isInPoints(scene, asset.symbol) ? Math.abs(asset.price) : 1);
  const rows = assets
    .map(asset => ({ ...withDoubt(asset, quotes.get(asset.symbol)?.in_doubt), quote: quotes.get(asset.symbol) ?? {} }))
    .filter(asset => !matches || matches(asset.symbol) || asset.status === scene.here.filter)
    .sort((a, b) => (a.status === "ok") - (b.status === "ok") || comparable(b) - comparable(a));
  const inUnits = format => (figure, asset) => inOwnUnits(scene, asset.symbol, format)(figure);
  const risk = asset => atLevel(asset.risk, scene.confidence);
  const isRefused = ({ verdict }) => verdict && verdict !== "accepted" && verdict !== "warming";
  const ofPresent = [
    {
      name: "Price's age",
      only: "screen",
      value: asset => secondsSince(asset.quote.time, scene.nowMs),
      show: (_, asset) => priceAge(scene, asset.quote),
    },
    { name: "Price's time", only: "csv", kind: "time", value: asset => asset.quote.time },
    { name: "Books", hint: "How many depend on its price", value: asset => asset.quote.books },
  ];
  const columns = [
    { name: "Symbol", kind: "text", value: asset => asset.symbol, show: symbol => assetLink(symbol) },
    {
      name: "State",
      only: "screen",
      kind: "text",
      style: "state",
      value: asset => asset.status,
      show: (_, asset) => [
        statusBadge(scene, asset),
        isRefused(asset.quote) && badge("warning", spaced(asset.quote.verdict)),
      ],
    },
    { name: "Model", kind: "text", style: "soft currency", value: asset => asset.quote.model },
    { name: "Units of risk", only: "csv", value: asset => (isInPoints(scene, asset.symbol) ? "points" : "log return") },
    { name: "Verdict", only: "csv", value: asset => asset.quote.verdict },
    { name: "Price", value: asset => asset.quote.price, show: price },
    ...(scene.past ? [] : ofPresent),
    {
      name: "Last return",
      hint: "In the bar that last closed",
      value: asset => asset.return,
      show: inUnits(signedPercent),
    },
    { name: "Volatility", style: "lead", value: asset => asset.volatility, show: inUnits() },
    { name: "VaR", value: asset => risk(asset).value_at_risk, show: inUnits() },
    { name: "ES", value: asset => risk(asset).expected_shortfall, show: inUnits() },
  ];
  const about = `${count(assets.length, "asset")} · risk for one bar at ${level(scene.confidence)}, as of the close of ${moment(assets[0]?.as_of)}`;
  return [
    tablePanel(scene, {
      id: "assets",
      title: "Assets",
      about,
      tools: filterBox("Filter assets"),
      columns,
      rows,
      most: 20,
      isWide: true,
      stacks: true,
      nothing: matches ? "No asset matches." : "No bar has closed yet.",
      stamp: stampOf,
      key: asset => asset.symbol,
      rowClass: asset => asset.superseded && "superseded",
    }),
    correlations && correlationPanel(scene, correlations, assets),
  ];
}
