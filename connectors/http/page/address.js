// The place on the page, which the address keeps after its "#".

import { redraw } from "./dom.js";

const CARRIED = ["universe", "confidence", "at", "view"];

export const place = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

const addressOf = keys => `#${new URLSearchParams(Object.entries(keys).filter(([, value]) => value))}`;

// To another screen, at the same universe, level and time.
export function link(keys = {}) {
  const here = place();
  return addressOf({ ...Object.fromEntries(CARRIED.map(key => [key, here[key]])), ...keys });
}

// A change on this screen. Only one that `isStep` can be undone with the browser's Back.
export function adjust(keys, isStep = false) {
  history[isStep ? "pushState" : "replaceState"](null, "", addressOf({ ...place(), ...keys }));
  redraw();
}

export function screenOf({ portfolio, symbol, screen }) {
  if (portfolio) return "book";
  if (symbol) return "asset";
  return ["assets", "alerts"].includes(screen) ? screen : "firm";
}
