// Tables as CSV files that a spreadsheet opens rightly.

const BYTE_ORDER_MARK = "\ufeff";
// Text that a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
const FORMULA = /^[\t\r\n']|^\s*[=+\-@＝＋－＠]/;
const NUMBER = /^\s*[($€£]?[\d.,][\d\s.,:/-]*(e[+-]?\d+|%|\)|[ap]m)?\s*$/i;
const MONTH = /^\s*(\d+[\s/-]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s/-]?\d*\s*$/i;
const TRUTH = /^\s*(true|false)\s*$/i;

function isMisread(text) {
  return FORMULA.test(text) || NUMBER.test(text) || TRUTH.test(text) || (MONTH.test(text) && /\d/.test(text));
}

// A number has all its digits. Such text gets an apostrophe before it, unless it is one of our own times.
function cell(value, isTime = false) {
  if (value == null) return "";
  if (typeof value !== "string") return String(value);
  const text = !isTime && isMisread(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

export function download(name, columns, rows) {
  const header = columns.map(column => cell(column.name));
  const lines = rows.map(row => columns.map(column => cell(column.value(row), column.kind === "time")));
  const text = [header, ...lines].map(cells => `${cells.join(",")}\r\n`).join("");
  const anchor = document.createElement("a");
  anchor.href = URL.createObjectURL(new Blob([BYTE_ORDER_MARK, text], { type: "text/csv;charset=utf-8" }));
  anchor.download = `${name
    .replace(/[^\p{L}\p{N}]+/gu, "-")
    .replace(/^-|-$/g, "")
    .slice(0, 120)}.csv`;
  anchor.click();
  setTimeout(() => URL.revokeObjectURL(anchor.href), 60_000);
}
