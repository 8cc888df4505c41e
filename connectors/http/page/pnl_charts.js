// A book's P&L against its VaR: through the day, and from close to close.

import { barLabels, chart } from "./chart.js";
import { atLevel, isVoid, stampOf } from "./figures.js";
import { clock, compact, count, isoTime, level, moment, money, signed } from "./format.js";
import { exportButton } from "./table.js";
import { badge, empty, note, panel } from "./widgets.js";

const negative = figure => (figure == null ? null : -figure);
const isOld = point => point.superseded || point.before_reset;
const isPartial = point => point.late_trade && !isOld(point);
const oldName = points => (points.some(point => point.before_reset) ? "Superseded, or before a reset" : "Superseded");
const isBeyond = (pnl, threshold) => pnl != null && threshold != null && -pnl > threshold;
const remarks = point =>
  [point.superseded && "superseded", point.before_reset && "before a reset", point.late_trade && "lacks a late trade"]
    .filter(Boolean)
    .map(remark => `, ${remark}`)
    .join("");

export function dayPanel(scene, { result, path }) {
  const points = path.map(point => ({
    ...point,
    x: Date.parse(point.time),
    threshold: atLevel(point.judged_against, scene.confidence).value_at_risk,
  }));
  const options = { id: "day", title: "The day's P&L against VaR", subject: result.portfolio, stamp: stampOf };
  if (points.length < 2) {
    return panel(
      options,
      empty(
        scene.past
          ? "The archive has no path between closes for this day."
          : "The path is drawn as prices come between closes.",
      ),
    );
  }
  const columns = [
    { name: "P&L", value: point => point.pnl },
    { name: "Hypothetical P&L", value: point => point.hypothetical_pnl },
    { name: "VaR judged against", value: point => point.threshold },
  ];
  const hasTraded = points.some(point => Math.abs(point.pnl - point.hypothetical_pnl) > 1e-6 * Math.abs(point.pnl));
  const isHit = point => point && !isVoid(point) && isBeyond(point.hypothetical_pnl, point.threshold);
  const crossings = new Set(points.filter((point, index) => isHit(point) && !isHit(points[index - 1])));
  const series = [
    {
      name: `${level(scene.confidence)} VaR of the last close`,
      shape: "step",
      style: "threshold",
      value: point => negative(point.threshold),
    },
    { name: "With the day's trades", shape: "line", style: "second", value: point => (hasTraded ? point.pnl : null) },
    {
      name: oldName(points),
      shape: "line",
      style: "old",
      value: point => (isOld(point) ? point.hypothetical_pnl : null),
    },
    {
      name: "P&L of the close's holdings",
      shape: "line",
      style: "first",
      value: point => (isOld(point) ? null : point.hypothetical_pnl),
    },
    {
      shape: "marks",
      style: "hit",
      value: point => (crossings.has(point) ? point.hypothetical_pnl : null),
    },
  ];
  const [first, last] = [points[0].x, points.at(-1).x];
  const xLabels = [first, (first + last) / 2, last].map(at => [
    at,
    isoTime(Math.round(at)).slice(11, last - first < 600_000 ? 19 : 16),
  ]);
  const describe = point =>
    `${clock(point.time)} UTC: P&L ${signed(point.hypothetical_pnl)}${hasTraded ? `, with trades ${signed(point.pnl)}` : ""}, ` +
    `VaR ${money(point.threshold)}${point.status === "ok" ? "" : `, ${point.status}`}${remarks(point)}`;
  const about = `${moment(points[0].as_of.slice(0, 10))}, from ${clock(points[0].time)} UTC. A loss past the dashed line is an exception.`;
  return panel(
    { ...options, about, tools: exportButton(scene, { ...options, columns }, () => points) },
    chart({ id: "day", label: options.title, points, series, yLabel: compact, xLabels, describe }),
  );
}

export function historyPanel(scene, result, history) {
  const points = history.map((close, x) => ({
    ...close,
    x,
    threshold: atLevel(close.judged_against ?? close.risk, scene.confidence).value_at_risk,
  }));
  const options = {
    id: "history",
    title: "P&L against VaR, close by close",
    subject: result.portfolio,
    stamp: stampOf,
  };
  if (!points.some(point => point.threshold != null))
    return panel(options, empty("No bar has closed on a forecast yet."));
  const columns = [
    { name: "Hypothetical P&L", value: point => point.pnl },
    { name: "VaR", value: point => point.threshold },
  ];
  const isHit = point => !isVoid(point) && isBeyond(point.pnl, point.threshold);
  const series = [
    { name: "P&L", shape: "bars", style: "pnl", value: point => (isOld(point) || isPartial(point) ? null : point.pnl) },
    { name: "Lacks a late trade", shape: "bars", style: "second", value: point => (isPartial(point) ? point.pnl : null) },
    { name: oldName(points), shape: "bars", style: "old", value: point => (isOld(point) ? point.pnl : null) },
    {
      name: `${level(scene.confidence)} VaR`,
      shape: "line",
      style: "first",
      value: point => negative(point.threshold),
    },
    { name: "Exception", shape: "marks", style: "hit", value: point => (isHit(point) ? point.pnl : null) },
  ];
  const describe = point =>
    `${moment(point.as_of)}: P&L ${signed(point.pnl)}, VaR ${money(point.threshold)}${remarks(point)}`;
  const about = `${count(points.filter(isHit).length, "exception")} in ${count(points.length, "bar")}, each against the VaR of the close before.`;
  const record = atLevel(result.backtest, scene.confidence);
  const expected = (record.bars * (1 - scene.confidence)).toFixed(1);
  return panel(
    { ...options, about, tools: exportButton(scene, { ...options, columns }, () => points) },
    chart({
      id: "history",
      label: options.title,
      points,
      series,
      yLabel: compact,
      xLabels: barLabels(points),
      describe,
      leastWidth: 20,
    }),
    record.bars > 0 &&
      note(
        "Traffic light ",
        badge(record.traffic_light),
        ` ${record.exceptions} in ${count(record.bars, "judged bar")}, where ${expected} are expected.`,
      ),
  );
}
