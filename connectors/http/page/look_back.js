// Choosing a past time, and the bar that says that the page is showing one.

import { adjust } from "./address.js";
import { h, redraw } from "./dom.js";
import { DAY_MS, isoTime, moment, sentence } from "./format.js";
import { spanOf } from "./past.js";
import { SIGNS } from "./widgets.js";

const LATE_TRADE =
  "A trade of this time or earlier was booked later, and is not restated. The figures that leave it out are marked.";
let isOpen = false;

function setOpen(wanted) {
  isOpen = wanted;
  redraw();
}

export function lookBackButton(scene) {
  const onclick = () => {
    spanOf(scene.universe, { anew: true });
    setOpen(!isOpen);
    if (isOpen) setTimeout(() => document.getElementById("look-back")?.focus(), 50);
  };
  return h("button", { key: "past", "aria-expanded": String(isOpen), disabled: !scene.universe, onclick }, "Look back");
}

const goTo = (timeMs, view) => adjust({ at: isoTime(timeMs), view: view === "restated" ? view : null }, true);

export function lookBackForm(scene) {
  if (!isOpen) return null;
  const span = spanOf(scene.universe);
  const onsubmit = event => {
    event.preventDefault();
    const form = new FormData(event.target);
    setOpen(false);
    goTo(Date.parse(`${form.get("time")}Z`), form.get("view"));
  };
  const onkeydown = event => event.key === "Escape" && setOpen(false);
  const view = (value, text) => h("option", { value, selected: value === (scene.past?.view ?? "known") }, text);
  // The first time that it offers stays, so that the field does not change under the reader's hands.
  const mounted = input => {
    input.defaultValue ||= isoTime(scene.past?.timeMs || Math.min(Date.parse(span.last) || Infinity, Date.now())).slice(
      0,
      19,
    );
  };
  let content = h("span", { class: "soft" }, "Asking the archive…");
  if (span?.error) content = failure(span);
  else if (span) {
    content = [
      h(
        "label",
        null,
        "Time, UTC ",
        h("input", { type: "datetime-local", name: "time", step: 1, required: true, mounted }),
      ),
      h(
        "label",
        null,
        "Figures ",
        h("select", { name: "view" }, view("known", "as known then"), view("restated", "as restated")),
      ),
      h("button", { class: "primary" }, "Show"),
      h(
        "span",
        { class: "soft" },
        span.first
          ? `The archive runs from ${moment(span.first)} to ${moment(span.last)}.`
          : "The archive is empty so far.",
      ),
    ];
  }
  return h("form", { id: "look-back", tabindex: -1, "aria-label": "Look back", onsubmit, onkeydown }, content);
}

export function failure({ error, archive }) {
  const remedy = [
    " To keep one, put ",
    h("code", null, 'url = "sqlite:///risk.db"'),
    " under ",
    h("code", null, "[archive]"),
    " in the settings, and run ",
    h("code", null, "volstream archive CONFIG"),
    " beside the workers.",
  ];
  return h("p", { class: "advice" }, sentence(`The past cannot be shown: ${error}`), archive === "none" && remedy);
}

export function pastNotes({ past }) {
  const superseded =
    past.view === "known"
      ? "A correction came later. The figures that it made out of date are marked superseded; choose “As restated” for the new ones."
      : "A correction does not compute again what came between closes, or assets' earlier closes. Those are marked superseded, as is what a reset ran again and gave no new figure for.";
  const lines = [
    ...past.warnings.map(text => `▲ ${text}`),
    ...(past.isSuperseded ? [`${SIGNS.past} ${superseded}`] : []),
    ...(past.lacksLateTrade ? [`▲ ${LATE_TRADE}`] : []),
  ];
  return (
    lines.length > 0 &&
    h(
      "ul",
      { id: "past-notes", class: "panel" },
      lines.map(line => h("li", null, line)),
    )
  );
}

export function pastBar({ past }) {
  const { timeMs, view } = past;
  const choice = (value, text) =>
    h("button", { "aria-pressed": String(value === view), onclick: () => goTo(timeMs, value) }, text);
  const step = (days, text, label) =>
    h("button", { "aria-label": label, onclick: () => goTo(timeMs + days * DAY_MS, view) }, text);
  const day = h("span", { class: "roomy" }, " Day ");
  return h(
    "div",
    { id: "past" },
    h("strong", null, `${SIGNS.past} The past: ${timeMs ? moment(isoTime(timeMs)) : "no such time"}`),
    timeMs > 0 && [
      h("span", { class: "joined" }, choice("known", "As known then"), choice("restated", "As restated")),
      h("span", { class: "joined days" }, step(-1, ["‹", day], "A day earlier"), step(1, [day, "›"], "A day later")),
    ],
    h(
      "button",
      { class: "return", onclick: () => adjust({ at: null, view: null }, true), "aria-label": "Back to now" },
      h("span", { class: "roomy" }, "Back to "),
      h("span", { class: "now" }, "now"),
    ),
  );
}
