// Trying trades on a book, and seeing what they do to it and to every limit above it.

import { ask } from "./connection.js";
import { h, redraw } from "./dom.js";
import { atLevel, limitName, MEASURES } from "./figures.js";
import { isoTime, level, moment, money, recentMoment, share, signed, some } from "./format.js";
import { exportButton, table } from "./table.js";
import { badge, note, panel, reasonsAndNotes, statusBadge } from "./widgets.js";

// It is of one book at a time. The typed text lives in the fields themselves.
let state = {};
const fresh = subject => ({ subject, lines: 1, reply: null });

async function assess(scene, portfolio, form) {
  const trades = new Map();
  const quantities = form.getAll("quantity");
  form.getAll("symbol").forEach((symbol, index) => {
    if (symbol) trades.set(symbol, (trades.get(symbol) ?? 0) + Number(quantities[index]));
  });
  const asked = state;
  const question = (asked.question = { universe: scene.universe, portfolio, trades: Object.fromEntries(trades) });
  const reply = await ask("what-if", question);
  if (asked.question === question) Object.assign(asked, { reply, time: isoTime(scene.nowMs) });
  redraw();
}

// One for each measure and limit, of the book and of each parent above it.
function rowsOf(reply, confidence) {
  return [reply, ...reply.above].flatMap(({ portfolio, currency, as_of, before, after }) => {
    const shared = { portfolio, currency, as_of, status: after.status };
    const measures = Object.entries(MEASURES).map(([measure, name]) => ({
      ...shared,
      name: `${level(confidence)} ${name}`,
      before: atLevel(before.risk, confidence)[measure],
      after: atLevel(after.risk, confidence)[measure],
    }));
    const limits = after.limits.map((use, index) => ({
      ...shared,
      name: limitName(use),
      use,
      before: before.limits[index].utilisation,
      after: use.utilisation,
    }));
    return [{ ...shared, isHeading: true }, ...measures, ...limits];
  });
}

const change = row => (row.before == null || row.after == null ? null : row.after - row.before);
const shown = (figure, row) => !row.isHeading && (row.use ? share : money)(figure);
const heading = ({ portfolio, currency }) =>
  h("span", { class: "name" }, currency ? `${portfolio}, ${currency}` : portfolio);
const COLUMNS = [
  { name: "Portfolio", only: "csv", value: row => row.portfolio },
  { name: "Currency", only: "csv", value: row => row.currency },
  {
    name: "Measure",
    kind: "text",
    style: "wraps",
    value: row => row.name,
    show: (name, row) => (row.isHeading ? heading(row) : name),
  },
  { name: "Before", value: row => row.before, show: shown },
  { name: "After", style: "lead", value: row => row.after, show: shown },
  {
    name: "Change",
    value: change,
    show: (figure, row) => !row.isHeading && (row.use ? badge(row.use.state) : signed(figure)),
  },
  { name: "Limit's state", only: "csv", value: row => row.use?.state },
];

function answer(scene, { reply, time }) {
  if (reply.error) return h("p", { class: "bad" }, `✕ ${reply.error}`);
  const rows = rowsOf(reply, scene.confidence);
  const options = {
    id: "what-if",
    title: "What if",
    subject: reply.portfolio,
    columns: COLUMNS,
    stamp: row => ({ ...row, time }),
  };
  const left = reply.after.unpriced.length ? ` It leaves out ${some(reply.after.unpriced)}.` : "";
  return [
    table({ ...options, rows, isSortable: false, rowClass: row => row.isHeading && "group" }),
    reasonsAndNotes(reply.after),
    note(
      statusBadge(scene, reply.after),
      ` Asked at ${recentMoment(time, scene.nowMs)}, on the forecast of ${moment(reply.as_of)}.${left} `,
      exportButton(scene, options, () => rows.filter(row => !row.isHeading)),
    ),
  ];
}

export const goToWhatIf = () => document.querySelector("#what-if input").focus();

export function whatIfPanel(scene, { result, positions }) {
  const subject = JSON.stringify([scene.universe, result.portfolio]);
  if (state.subject !== subject) state = fresh(subject);
  const onsubmit = event => {
    event.preventDefault();
    assess(scene, result.portfolio, new FormData(event.target));
  };
  const onreset = () => {
    state = fresh(subject);
    redraw();
  };
  // An answer stands only beside the trades that it is of.
  const oninput = () => {
    Object.assign(state, { reply: null, question: null });
    redraw();
  };
  const mounted = form => {
    if (state.form && state.form !== form) onreset();
    state.form = form;
  };
  const addLine = () => {
    state.lines += 1;
    redraw();
  };
  const line = index =>
    h(
      "p",
      { class: "trade" },
      h("input", {
        name: "symbol",
        list: "symbols",
        placeholder: "Symbol",
        "aria-label": "Symbol",
        autocomplete: "off",
        required: !index,
      }),
      h("input", {
        name: "quantity",
        type: "number",
        step: "any",
        placeholder: "Quantity; − sells",
        "aria-label": "Quantity",
        required: !index,
      }),
    );
  const names = new Set([
    ...positions.map(each => each.holding).filter(name => !name.startsWith("cash:")),
    ...scene.symbols,
  ]);
  return panel(
    { id: "what-if", title: "What if", about: "Try trades at the latest prices. Nothing is booked.", isWide: true },
    h(
      "div",
      { class: "asking" },
      h(
        "form",
        { onsubmit, onreset, oninput, mounted },
        Array.from({ length: state.lines }, (_, index) => line(index)),
        h(
          "p",
          { class: "tools" },
          h("button", { class: "primary" }, "Assess"),
          h("button", { type: "button", onclick: addLine }, "Add a trade"),
          h("button", { type: "reset", class: "quiet" }, "Clear"),
        ),
        h(
          "datalist",
          { id: "symbols" },
          [...names].sort().map(value => h("option", { value })),
        ),
      ),
      h("div", { id: "answer", "aria-live": "polite" }, state.reply && answer(scene, state)),
    ),
  );
}
