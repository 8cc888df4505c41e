// The correlation map. A pointer or the arrow keys read a pair off it.

import { h, redraw } from "./dom.js";
import { stampOf } from "./figures.js";
import { count, twoPlaces } from "./format.js";
import { exportButton } from "./table.js";
import { empty, matchesFilter, note, panel } from "./widgets.js";

const MOST_NAMED = 30;
const MOST_NUMBERED = 12;
const NEGATIVE = [217, 119, 6];
const POSITIVE = [37, 110, 220];
const painted = new WeakMap(); // by canvas: what it shows
let picked = [1, 0]; // a row and a column

// One pixel for each pair. It is as opaque as the correlation is strong, so it suits either scheme.
function paint(canvas, size, at) {
  const image = new ImageData(size, size);
  for (let pixel = 0; pixel < size * size; pixel++) {
    const correlation = at(Math.floor(pixel / size), pixel % size);
    image.data.set(correlation < 0 ? NEGATIVE : POSITIVE, 4 * pixel);
    image.data[4 * pixel + 3] = 255 * Math.abs(correlation);
  }
  canvas.width = canvas.height = size;
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function handlers(size, [row, column]) {
  const pick = (...pair) => {
    picked = pair.map(index => Math.min(Math.max(Math.floor(index), 0), size - 1));
    redraw();
  };
  const onpointermove = event => {
    const box = event.currentTarget.getBoundingClientRect();
    pick((size * (event.clientY - box.top)) / box.height, (size * (event.clientX - box.left)) / box.width);
  };
  const onkeydown = event => {
    const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    pick(row + step[0], column + step[1]);
  };
  return { tabindex: 0, onpointermove, onpointerdown: onpointermove, onkeydown };
}

export function correlationPanel(scene, correlations, assets) {
  const matches = matchesFilter();
  const indices = [...correlations.symbols.keys()].filter(index => !matches || matches(correlations.symbols[index]));
  const names = indices.map(index => correlations.symbols[index]);
  const size = names.length;
  const options = { id: "correlations", title: "Correlations", isWide: true };
  if (size < 2) return panel(options, empty("It takes two assets whose risk is known."));

  const at = (row, column) => correlations.rows[indices[Math.max(row, column)]][indices[Math.min(row, column)]];
  const mounted = canvas => {
    const last = painted.get(canvas);
    if (last?.correlations !== correlations || last.filter !== scene.here.filter) paint(canvas, size, at);
    painted.set(canvas, { correlations, filter: scene.here.filter });
  };
  const [row, column] = picked.map(index => Math.min(index, size - 1));
  const labels = side =>
    size <= MOST_NAMED &&
    h(
      "div",
      { class: `labels ${side}`, "aria-hidden": "true" },
      names.map(name => h("span", null, name)),
    );
  const number = figure => h("span", { class: Math.abs(figure) > 0.75 ? "strong" : null }, twoPlaces(figure));
  const numbers =
    size <= MOST_NUMBERED &&
    h(
      "div",
      { class: "numbers" },
      names.map((_, i) => names.map((__, j) => number(at(i, j)))),
    );
  const exported = () => {
    const bySymbol = new Map(assets.map(asset => [asset.symbol, asset]));
    return names.map((name, index) => ({ index, asset: bySymbol.get(name) ?? {} }));
  };
  const columns = [
    { name: "Symbol", value: each => names[each.index] },
    ...names.map((name, other) => ({ name, value: each => at(each.index, other) })),
  ];
  const about = `Of the next bar's returns, among ${count(size, "asset")}.${size > MOST_NAMED ? ` Filter them to ${MOST_NAMED} or fewer to see their names.` : ""}`;
  return panel(
    {
      ...options,
      about,
      tools: exportButton(scene, { ...options, columns, stamp: each => stampOf(each.asset) }, exported),
    },
    h(
      "div",
      { class: "heat", style: { "--size": size, "--row": row, "--column": column } },
      labels("rows"),
      h(
        "div",
        {
          class: "map",
          role: "img",
          "aria-label": "Map of correlations. The arrow keys read its pairs.",
          ...handlers(size, [row, column]),
        },
        h("canvas", { mounted }),
        numbers,
        h("span", { class: "picked" }),
      ),
      labels("columns"),
    ),
    note("−1 ", h("span", { class: "scale" }), " +1"),
    h(
      "p",
      { id: "pair", class: "readout", "aria-live": "polite" },
      `${names[row]} and ${names[column]}: ${twoPlaces(at(row, column))}`,
    ),
  );
}
