// The top of the page: the screens, the universes, the other workers, the level and the colours.

import { adjust, link } from "./address.js";
import { logIn } from "./connection.js";
import { h, redraw } from "./dom.js";
import { level } from "./format.js";
import { lookBackButton } from "./look_back.js";
import { badge } from "./widgets.js";

const TABS = [
  { name: "Firm", keys: {}, screens: ["firm", "book"] },
  { name: "Assets", keys: { screen: "assets" }, screens: ["assets", "asset"] },
  { name: "Alerts", keys: { screen: "alerts" }, screens: ["alerts"] },
];
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
systemIsDark.onchange = redraw;

export const scheme = () => localStorage.scheme ?? (systemIsDark.matches ? "dark" : "light");

function schemeButton() {
  const other = scheme() === "dark" ? "light" : "dark";
  const onclick = () => {
    const isSystems = systemIsDark.matches === (other === "dark");
    if (isSystems) localStorage.removeItem("scheme");
    else localStorage.scheme = other;
    redraw();
  };
  return h(
    "button",
    {
      class: "quiet",
      key: "scheme",
      "aria-label": `Use the ${other} scheme`,
      title: `Use the ${other} scheme`,
      onclick,
    },
    "◐",
  );
}

export function header(scene) {
  const tab = ({ name, keys, screens }) =>
    h("a", { href: link(keys), "aria-current": screens.includes(scene.screen) && "page" }, name);
  const option = each => h("option", { key: each, value: each, selected: each === scene.confidence }, level(each));
  const isOnlyOne = Object.keys(scene.overview?.universes ?? {}).length === 1;
  const skip = () => document.querySelector("main")?.focus();
  return h(
    "header",
    { id: "top" },
    h("button", { class: "skip", onclick: skip }, "Skip to the figures"),
    h("span", { class: "brand" }, "volstream", isOnlyOne && h("small", null, scene.universe)),
    h("nav", { "aria-label": "Screens" }, TABS.map(tab)),
    h(
      "div",
      { class: "tools" },
      scene.levels.length > 0 &&
        h(
          "label",
          null,
          h("span", { class: "roomy" }, "Confidence "),
          h(
            "select",
            { "aria-label": "Confidence", onchange: event => adjust({ confidence: event.target.value }) },
            scene.levels.map(option),
          ),
        ),
      lookBackButton(scene),
      schemeButton(),
    ),
  );
}

export function universes({ overview, universe: shown }, incidents) {
  const states = Object.entries(overview?.universes ?? {});
  const workers = (overview?.workers ?? []).filter(url => /^https?:\/\//.test(url) && !isThisPage(url));
  if (states.length < 2 && !workers.length) return null;
  const chip = ([universe, state]) => {
    const open = incidents.filter(each => each.universe === universe && each.severity !== "notice");
    const sign = open.length
      ? badge(open[0].severity, `${open.length} open`)
      : !state && h("span", { class: "soft" }, "not on this worker");
    return h(
      "a",
      { key: universe, href: link({ universe }), "aria-current": universe === shown && "true" },
      h("span", { class: "name" }, universe),
      sign,
    );
  };
  const worker = url => h("a", { href: url, rel: "noreferrer" }, `${url.replace(/^https?:\/\/|\/$/g, "")} ↗`);
  return h(
    "nav",
    { id: "universes", "aria-label": "Universes" },
    h("span", { class: "soft" }, "Universes"),
    states.map(chip),
    workers.length > 0 && [h("span", { class: "soft" }, "Other workers"), workers.map(worker)],
  );
}

function isThisPage(url) {
  return url.replace(/\/$/, "") === (location.origin + location.pathname).replace(/\/$/, "");
}

export function demoCredit({ overview }) {
  return (
    overview?.demo &&
    h(
      "p",
      { id: "credit" },
      "The demo plays past ECB reference rates (source: European Central Bank; inverted). ",
      "The firm and its trades are made up, and one wrong close is staged.",
    )
  );
}

export function loginForm() {
  const onsubmit = event => {
    event.preventDefault();
    logIn(new FormData(event.target).get("token"));
  };
  return h(
    "form",
    { id: "login", class: "panel", onsubmit },
    h(
      "label",
      null,
      "Access token ",
      h("input", { type: "password", name: "token", autocomplete: "current-password", required: true }),
    ),
    h("button", { class: "primary" }, "Open"),
  );
}
