// P&L against VaR, and the heat map.

import { compact, count, level, moment, money, note, signed, svg } from "./format.js";

export function historyChart(closes, confidence, width) {
  const points = closes.map(close => ({ ...close, limit: close.risk.find(each => each.confidence === confidence)?.value_at_risk }));
  if (!points.some(point => point.limit != null)) return [note("No bar has closed on a forecast yet.")];
  const height = 225, left = 46, values = points.flatMap(point => [point.pnl ?? 0, -(point.limit ?? 0)]);
  const low = Math.min(0, ...values), span = Math.max(0, ...values) - low || 1;
  const step = (width - left) / Math.max(points.length, 20), x = i => left + step * (i + 0.5);
  const y = value => 8 + (height - 34) * (1 - (value - low) / span);
  const unit = 10 ** Math.floor(Math.log10(span / 5)), tick = unit * [1, 2, 5, 10].find(size => span / (size * unit) <= 6);
  const chart = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "P&L against VaR" });
  for (let i = Math.ceil(low / tick); i * tick <= low + span; i++) {
    const at = y(i * tick);
    chart.append(svg("line", { class: "grid", x1: left, x2: width, y1: at, y2: at }),
      svg("text", { x: left - 5, y: at + 4, "text-anchor": "end" }, compact(i * tick || 0)));
  }
  let line = "", hits = 0;
  points.forEach(({ as_of, pnl, limit }, i) => {
    if (limit != null) line += `${points[i - 1]?.limit == null ? "M" : "L"}${x(i) - step / 2} ${y(-limit)}h${step}`;
    if (pnl == null) return;
    const title = svg("title", {}, `${moment(as_of)}: P&L ${signed(pnl)}, VaR ${money(limit)}`);
    chart.append(svg("line", { class: "pnl", x1: x(i), x2: x(i), y1: y(0), y2: y(pnl), "stroke-width": Math.max(0.7 * step, 1) }, title));
    if (limit == null || -pnl <= limit) return;
    hits++;
    chart.append(svg("path", { class: "hit", d: `M${x(i) - 4} ${y(pnl) - 4}l8 8m0 -8l-8 8` }));
  });
  chart.append(svg("path", { class: "limit", d: line }), svg("text", { x: left, y: height - 4 }, moment(points[0].as_of)),
    svg("text", { x: width, y: height - 4, "text-anchor": "end" }, moment(points.at(-1).as_of)));
  const found = `${count(hits, "exception")} in ${count(points.length, "bar")}`;
  return [chart, note(`Bars: P&L. Line: the ${level(confidence)} VaR forecast for each. ✕: ${found}.`)];
}

const shade = value => (value < 0 ? [179, 88, 6] : [11, 98, 164]).map(full => 255 + Math.abs(value) * (full - 255));

// Draws it, and returns what names the pair under a pointer.
export function heatMap(canvas, { symbols, rows }) {
  const size = symbols.length, side = 760, margin = size <= 30 ? 96 : 0, cell = (side - margin) / size;
  const at = (i, j) => rows[Math.max(i, j)][Math.min(i, j)];
  canvas.width = canvas.height = side;
  if (!size) return () => "";
  const pen = canvas.getContext("2d"), image = new ImageData(size, size), pixels = document.createElement("canvas");
  for (let i = 0; i < size * size; i++) image.data.set([...shade(at(Math.floor(i / size), i % size)), 255], 4 * i);
  pixels.width = pixels.height = size;
  pixels.getContext("2d").putImageData(image, 0, 0);
  Object.assign(pen, { imageSmoothingEnabled: false, textBaseline: "middle", font: `${Math.min(23, cell)}px sans-serif` });
  pen.drawImage(pixels, margin, 0, side - margin, side - margin);
  for (let i = 0; margin && i < size; i++) {
    const middle = (i + 0.5) * cell, name = symbols[i].slice(0, 9);
    Object.assign(pen, { fillStyle: "#17202c", textAlign: "right" }).fillText(name, margin - 8, middle, margin - 8);
    pen.setTransform(0, -1, 1, 0, margin + middle, side - margin + 8);
    pen.fillText(name, 0, 0, margin - 8);
    pen.resetTransform();
    for (let j = 0; size <= 10 && j < size; j++) {
      Object.assign(pen, { fillStyle: Math.abs(at(i, j)) > 0.7 ? "#fff" : "#17202c", textAlign: "center" });
      pen.fillText(at(i, j).toFixed(2), margin + (j + 0.5) * cell, middle);
    }
  }
  return ({ offsetX, offsetY }) => {
    const [j, i] = [offsetX * side / canvas.clientWidth - margin, offsetY * side / canvas.clientHeight].map(place => Math.floor(place / cell));
    return symbols[i] && symbols[j] ? `${symbols[i]} and ${symbols[j]}: ${at(i, j).toFixed(2)}` : "";
  };
}
