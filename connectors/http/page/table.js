// Tables that sort and export.
//
// A column has a `name` and a `value` of a row, which is what is sorted and exported. It may have `show`, which is
// given that value and the row; a `kind`, which is "text" or "time" unless it is a figure; a `hint`; a `style` class;
// and `only`, which is "screen" or "csv".

import { adjust, place } from "./address.js";
import { download } from "./csv.js";
import { h, redraw } from "./dom.js";
import { DASH } from "./format.js";
import { empty, marksOf, panel, statusOf } from "./widgets.js";

const collator = new Intl.Collator("en", { numeric: true });
const shownInFull = new Set();

function sortOf(id) {
  const chosen = place()[`sort-${id}`] ?? "";
  return { name: chosen.replace(/^-/, ""), sign: chosen.startsWith("-") ? -1 : 1 };
}

// The order that the reader has chosen, with what is unknown last; or null.
export function comparer(id, columns) {
  const { name, sign } = sortOf(id);
  const column = name && columns.find(each => each.name === name);
  if (!column) return null;
  return (first, second) => {
    const [a, b] = [first, second].map(column.rank ?? column.value);
    if (a == null || b == null) return (a == null) - (b == null);
    return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  };
}

// A header sorts one way, then the other, and then gives back the table's own order.
function header(id, column, isSortable) {
  const { name, sign } = sortOf(id);
  const isChosen = name === column.name;
  const firstSign = column.kind === "text" && !column.rank ? 1 : -1;
  const nextSign = !isChosen ? firstSign : sign === firstSign ? -sign : 0;
  const onclick = () => adjust({ [`sort-${id}`]: nextSign ? `${nextSign < 0 ? "-" : ""}${column.name}` : null });
  const direction = isChosen && (sign > 0 ? "ascending" : "descending");
  const label = column.label ?? column.name;
  return h(
    "th",
    { scope: "col", class: classOf(column), "aria-sort": direction, title: column.hint },
    isSortable && label ? h("button", { onclick }, label) : label,
  );
}

const classOf = column => `${column.kind ?? "figure"} ${column.style ?? ""}`;

function cell(column, row, index) {
  const value = column.value(row);
  const content = column.show ? column.show(value, row) : (value ?? DASH);
  const label = column.label ?? column.name;
  return index
    ? h("td", { class: classOf(column), "data-label": label }, content)
    : h("th", { scope: "row", class: classOf(column) }, content);
}

// A table that is too wide scrolls sideways. One that fits need not, and then its header can stay in view.
const fits = new ResizeObserver(entries =>
  requestAnimationFrame(() => {
    for (const frame of entries.map(({ target }) => target.closest(".scroll"))) {
      frame.toggleAttribute("data-fits", frame.firstChild.offsetWidth <= frame.clientWidth);
      if (!frame.isConnected) for (const each of [frame, frame.firstChild]) fits.unobserve(each);
    }
  }),
);
const watched = new WeakSet();

function watchFit(frame) {
  if (!watched.has(frame)) for (const each of [frame, frame.firstChild]) fits.observe(each);
  watched.add(frame);
}

// `rows` are in the order to show. A table that `stacks` gives each row several lines on a phone.
export function table({ id, columns, rows, key, rowClass, stacks, isSortable = true, footer }) {
  const shown = columns.filter(column => column.only !== "csv");
  const line = (row, props) =>
    h(
      "tr",
      props,
      shown.map((column, index) => cell(column, row, index)),
    );
  return h(
    "div",
    { class: "scroll", mounted: watchFit },
    h(
      "table",
      { class: stacks ? "stacks" : null, "aria-labelledby": `${id}-title` },
      h(
        "thead",
        null,
        h(
          "tr",
          null,
          shown.map(column => header(id, column, isSortable)),
        ),
      ),
      h(
        "tbody",
        null,
        rows.map(row => line(row, { key: key?.(row), class: rowClass?.(row) })),
      ),
      footer && h("tfoot", null, line(footer)),
    ),
  );
}

// `stamp` gives each row's status, bar and time, which every file has, with whether the page was live.
export function exportButton(scene, { id, title, subject, columns, stamp }, rowsWhenAsked) {
  const onclick = () => {
    const stamps = [
      { name: "Status", value: row => statusOf(scene, stamp(row)) },
      { name: "As of", kind: "time", value: row => stamp(row).as_of },
      { name: "Time", kind: "time", value: row => stamp(row).time },
      { name: "Confidence level", value: () => scene.confidence },
      { name: "Universe", value: () => scene.universe },
      { name: "Source", value: row => [scene.source, ...marksOf(stamp(row))].join("; ") },
    ];
    const exported = columns.filter(column => column.only !== "screen");
    download(
      [scene.universe, subject, id, scene.fileTime].filter(Boolean).join(" "),
      [...exported, ...stamps],
      rowsWhenAsked(),
    );
  };
  return h("button", { class: "quiet", key: "export", "aria-label": `Export ${title} as CSV`, onclick }, "CSV");
}

// A panel with one table. Past `most` rows it shows the rest on request, and always exports them all.
export function tablePanel(scene, options, ...after) {
  const { id, columns, most = Infinity, nothing } = options;
  const compare = options.isSortable === false ? null : comparer(id, columns);
  const rows = compare ? options.rows.toSorted(compare) : options.rows;
  const isLong = rows.length > most + 2;
  const isInFull = shownInFull.has(id);
  const onclick = () => {
    shownInFull[isInFull ? "delete" : "add"](id);
    redraw();
  };
  const tools = [options.tools, rows.length > 0 && exportButton(scene, options, options.exported ?? (() => rows))];
  return panel(
    { ...options, tools },
    rows.length
      ? table({ ...options, rows: isLong && !isInFull ? rows.slice(0, most) : rows })
      : empty(nothing ?? "None."),
    isLong &&
      h("button", { class: "quiet more", onclick }, isInFull ? `Show the first ${most}` : `Show all ${rows.length}`),
    after,
  );
}
