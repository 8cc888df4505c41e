// The screen of one asset: its price, its volatility, the model behind that, and who holds it.

import { link } from "./address.js";
import { inOwnUnits, withDoubt } from "./assets.js";
import { barLabels, chart } from "./chart.js";
import { h } from "./dom.js";
import { atLevel, secondsSince, stampOf } from "./figures.js";
import {
  age,
  count,
  level,
  moment,
  precise,
  price,
  quantity,
  signed,
  signedPercent,
  spaced,
  twoPlaces,
} from "./format.js";
import { exportButton, tablePanel } from "./table.js";
import { badge, bookLink, empty, note, panel, reasonsAndNotes, statusBadge, tile } from "./widgets.js";

function tiles(scene, { result, price: latest, time }) {
  const risk = atLevel(result.risk, scene.confidence);
  const inUnits = inOwnUnits(scene, result.symbol);
  return h(
    "dl",
    { class: result.superseded ? "tiles superseded" : "tiles" },
    tile(
      "price",
      "Price",
      price(latest),
      scene.past ? "at the close" : time && `${age(secondsSince(time, scene.nowMs))} old`,
    ),
    tile(
      "return",
      "Last return",
      inOwnUnits(scene, result.symbol, signedPercent)(result.return),
      result.closed ? "its market was closed" : `to a close of ${price(result.price)}`,
    ),
    tile(
      "volatility",
      "Volatility",
      inUnits(result.volatility),
      result.span > 1 ? `over the next ${result.span} bars` : "of the next bar",
    ),
    tile("value-at-risk", `VaR ${level(scene.confidence)}`, inUnits(risk.value_at_risk), "of a long position"),
    tile("shortfall", `ES ${level(scene.confidence)}`, inUnits(risk.expected_shortfall)),
    tile("beta", "Beta", twoPlaces(result.beta), result.beta == null ? "needs a benchmark" : "against the benchmark"),
  );
}

function historyPanel(scene, { result, history }, { field, title, about, format, fromZero }) {
  const points = history.filter(close => close[field] != null).map((close, x) => ({ ...close, x }));
  const options = {
    id: `${field}-history`,
    title,
    about,
    subject: result.symbol,
    stamp: stampOf,
    columns: [{ name: title, value: point => point[field] }],
  };
  if (points.length < 2) return panel(options, empty("It takes two closes to draw."));
  const series = [
    { shape: "line", style: "first", name: title, value: point => point[field] },
    { shape: "marks", style: "old", name: "Superseded", value: point => (point.superseded ? point[field] : null) },
  ];
  const describe = point => `${moment(point.as_of)}: ${format(point[field])}${point.superseded ? ", superseded" : ""}`;
  return panel(
    { ...options, tools: exportButton(scene, options, () => points) },
    chart({
      id: options.id,
      label: title,
      points,
      series,
      yLabel: format,
      xLabels: barLabels(points),
      describe,
      fromZero,
    }),
  );
}

function modelPanel(scene, { result, estimate }) {
  const fit = scene.past ? scene.past.model : scene.status?.model;
  const columns = [
    { name: "Parameter", kind: "text", value: ([name]) => name },
    { name: "Estimate", value: ([, figure]) => figure, show: precise },
  ];
  const exported = [
    { name: "Model", only: "csv", value: () => estimate.model },
    { name: "Verdict", only: "csv", value: () => estimate.verdict },
  ];
  const isRefused = estimate && !["accepted", "warming"].includes(estimate.verdict);
  const bars =
    fit?.age_bars == null
      ? ""
      : `, and in force ${fit.age_bars > 0 ? `for ${count(fit.age_bars, "bar")}` : "since the last close"}`;
  const options = {
    id: "model",
    title: "Model and fit",
    subject: result.symbol,
    columns: [...columns, ...exported],
    isSortable: false,
    stamp: () => stampOf(result),
    about: estimate && [
      h("b", null, estimate.model),
      " ",
      badge(estimate.verdict, `last refit: ${spaced(estimate.verdict)}`),
    ],
    rows: Object.entries(estimate?.params ?? {}),
    nothing: estimate ? "It has no fitted parameters." : "It is not fitted yet.",
  };
  return tablePanel(
    scene,
    options,
    fit?.model_version > 0 &&
      note(`Version ${fit.model_version} of the universe's models, fitted to ${moment(fit.fitted_to)}${bars}.`),
    isRefused && note("Its own refit was refused, so these parameters are older than that."),
  );
}

function holdersPanel(scene, { result, holders }) {
  const component = holder => atLevel(holder.risk, scene.confidence).component;
  const columns = [
    { name: "Book", kind: "text", value: holder => holder.portfolio, show: name => bookLink(name) },
    {
      name: "Quantity",
      value: holder => holder.quantity,
      show: figure => (figure === 0 ? "indirect" : quantity(figure)),
    },
    { name: "Component VaR", value: component, show: signed },
    { name: "Currency", label: "Ccy", kind: "text", style: "soft", value: holder => holder.currency },
  ];
  return tablePanel(scene, {
    id: "holders",
    title: "Who holds it",
    about: !scene.past && "An indirect holder depends on it through a contract or a currency.",
    subject: result.symbol,
    columns,
    rows: holders.toSorted((a, b) => Math.abs(component(b) ?? 0) - Math.abs(component(a) ?? 0)),
    most: 8,
    nothing: "No book holds it.",
    stamp: stampOf,
    key: holder => holder.portfolio,
  });
}

function horizonsPanel(scene, { result }) {
  const show = inOwnUnits(scene, result.symbol);
  const columns = [
    { name: "Bars", label: "Horizon", kind: "text", value: row => row.bars, show: bars => count(bars, "bar") },
    { name: "Volatility", value: row => row.volatility, show },
    { name: "VaR", value: row => atLevel(row.risk, scene.confidence).value_at_risk, show },
    { name: "ES", value: row => atLevel(row.risk, scene.confidence).expected_shortfall, show },
  ];
  const options = {
    id: "horizons",
    title: "Horizons",
    subject: result.symbol,
    columns,
    rows: result.horizons,
    isSortable: false,
    stamp: () => stampOf(result),
  };
  return result.horizons?.length > 0 && tablePanel(scene, options);
}

export function assetScreen(scene) {
  const { asset } = scene.documents;
  const allAssets = link({ screen: "assets" });
  if (asset === null)
    return empty(
      `There are no figures for a symbol named “${scene.here.symbol}”. `,
      h("a", { href: allAssets }, "See all assets."),
    );
  if (!asset) return null;
  const result = withDoubt(asset.result, asset.in_doubt);
  const volatilityAbout = scene.past
    ? "As each close published it."
    : "As each close has published it since this worker started.";
  return [
    h(
      "header",
      { class: "heading" },
      h("nav", { class: "crumbs", "aria-label": "Above this asset" }, h("a", { href: allAssets }, "All assets")),
      h(
        "div",
        { class: "title" },
        h("h1", null, result.symbol),
        statusBadge(scene, result),
        !scene.past && result.revision > 0 && badge("restated"),
      ),
      h(
        "p",
        { class: "about" },
        `Risk as of the close of ${moment(result.as_of)}`,
        asset.time && ` · price of ${moment(asset.time)}`,
      ),
      reasonsAndNotes(result),
    ),
    tiles(scene, asset),
    h(
      "div",
      { class: "panels" },
      historyPanel(scene, asset, {
        field: "price",
        title: "Price",
        about: "Closes as they were quoted, so a split shows as a step.",
        format: precise,
        fromZero: false,
      }),
      historyPanel(scene, asset, {
        field: "volatility",
        title: "Volatility",
        about: volatilityAbout,
        format: inOwnUnits(scene, result.symbol),
        fromZero: false,
      }),
      modelPanel(scene, asset),
      holdersPanel(scene, asset),
      horizonsPanel(scene, asset),
    ),
  ];
}
