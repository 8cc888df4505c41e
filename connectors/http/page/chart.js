// A chart of figures through time. It fills its panel, and a pointer or the arrow keys read any point off it.
//
// Each point has an `x`. A series has a `name`, a `style`, a `value` of a point, and a `shape`: line, step, bars or marks.

import { h, redraw } from "./dom.js";

const SIZE = 1000; // of the drawing's own square, which is stretched to fit
const picked = new Map(); // by the chart's id: the x that the reader is at

function ticks(low, high) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = unit * [1, 2, 5, 10].find(size => (high - low) / (size * unit) <= 5.5);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function range(values, fromZero) {
  const low = Math.min(...values, ...(fromZero ? [0] : []));
  const high = Math.max(...values, ...(fromZero ? [0] : []));
  const margin = 0.06 * (high - low) || 0.01 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

// An unknown figure leaves a gap.
function outline({ shape, value }, points, x, y, barWidth) {
  let isJoined = false;
  return points
    .map(point => {
      const figure = value(point);
      const wasJoined = isJoined;
      isJoined = figure != null;
      if (figure == null) return "";
      const [across, down] = [x(point.x).toFixed(1), y(figure).toFixed(1)];
      if (shape === "bars") return `M${across - barWidth / 2} ${y(0)}V${down}h${barWidth}V${y(0)}z`;
      if (!wasJoined) return `M${across} ${down}h0`;
      return shape === "step" ? `V${down}H${across}` : `L${across} ${down}`;
    })
    .join("");
}

function reader(id, points, x) {
  const nearest = distance => points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
  const current = picked.has(id) ? nearest(point => Math.abs(point.x - picked.get(id))) : points.at(-1);
  const pick = point => {
    if (point) picked.set(id, point.x);
    else picked.delete(id);
    redraw();
  };
  const onpointermove = event => {
    const box = event.currentTarget.getBoundingClientRect();
    pick(nearest(point => Math.abs(x(point.x) - (SIZE * (event.clientX - box.left)) / box.width)));
  };
  const onkeydown = event => {
    const index = points.indexOf(current);
    const wanted = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: points.length - 1 }[event.key];
    if (wanted === undefined) return;
    event.preventDefault();
    pick(points[wanted] ?? current);
  };
  return [
    current,
    { tabindex: 0, onpointermove, onkeydown, onpointerleave: () => pick(null), onblur: () => pick(null) },
  ];
}

// `describe` puts a point in words, and `xLabels` are pairs of an x and its text.
export function chart({ id, label, points, series, yLabel, xLabels, describe, fromZero = true, leastWidth = 0 }) {
  const figures = series.flatMap(each => points.map(each.value)).filter(figure => figure != null);
  const [low, high] = range(figures.length ? figures : [0], fromZero);
  const hasBars = series.some(each => each.shape === "bars");
  const first = points[0].x - hasBars / 2;
  const width = Math.max(points.at(-1).x + hasBars / 2 - first, leastWidth) || 1;
  const x = value => (SIZE * (value - first)) / width;
  const y = value => (SIZE * (high - value)) / (high - low);
  const percent = position => `${(position / 10).toFixed(2)}%`;
  const [current, handlers] = reader(id, points, x);

  const grid = ticks(low, high).map(tick => [
    h("line", { class: tick === 0 ? "zero" : "grid", x1: 0, x2: "100%", y1: percent(y(tick)), y2: percent(y(tick)) }),
    h("text", { x: -8, y: percent(y(tick)), dy: 4, "text-anchor": "end" }, yLabel(tick)),
  ]);
  const anchor = position => (position < 100 ? "start" : position > 900 ? "end" : "middle");
  const isApart = ([at], index) => !index || x(at) - x(xLabels[index - 1][0]) > 280;
  const times = xLabels
    .filter(isApart)
    .map(([at, text]) => h("text", { x: percent(x(at)), y: "100%", dy: 17, "text-anchor": anchor(x(at)) }, text));
  const paths = series
    .filter(each => each.shape !== "marks")
    .map(each =>
      h("path", { class: `${each.shape} ${each.style}`, d: outline(each, points, x, y, (0.7 * SIZE) / width) }),
    );
  const marks = series
    .filter(each => each.shape === "marks")
    .map(each =>
      points
        .filter(point => each.value(point) != null)
        .map(point =>
          h(
            "text",
            { class: `marks ${each.style}`, x: percent(x(point.x)), y: percent(y(each.value(point))), dy: 5 },
            "✕",
          ),
        ),
    );
  const cursor =
    picked.has(id) &&
    h("line", {
      key: "cursor",
      class: "cursor",
      x1: percent(x(current.x)),
      x2: percent(x(current.x)),
      y1: 0,
      y2: "100%",
    });
  const keys = series.filter(each => each.name && points.some(point => each.value(point) != null));

  return h(
    "figure",
    { class: "chart" },
    h(
      "div",
      { class: "frame" },
      h(
        "svg",
        { role: "img", "aria-label": `${label}. The arrow keys read its points.`, ...handlers },
        grid,
        times,
        h("svg", { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none" }, paths),
        marks,
        cursor,
      ),
    ),
    h(
      "figcaption",
      null,
      keys.length > 1 &&
        h(
          "span",
          { class: "legend" },
          keys.map(each => h("span", { class: `key ${each.shape} ${each.style}` }, each.name)),
        ),
      h("span", { class: "readout", "aria-live": picked.has(id) ? "polite" : "off" }, describe(current)),
    ),
  );
}

// Labels for points whose x is their place in a list of bars.
export function barLabels(points) {
  const text = ({ as_of }) => (as_of.length > 10 ? as_of.slice(5, 16).replace("T", " ") : as_of);
  return [points[0], points[points.length >> 1], points.at(-1)].map(point => [point.x, text(point)]);
}
