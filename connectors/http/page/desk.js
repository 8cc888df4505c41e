// The page as a whole: which screen is drawn, and when.

import { alertsScreen } from "./alerts.js";
import { assetScreen } from "./asset.js";
import { assetsScreen } from "./assets.js";
import { banner, verdict } from "./banner.js";
import { bookScreen } from "./book.js";
import { h, onRedraw, redraw, render } from "./dom.js";
import { firmScreen } from "./firm.js";
import { demoCredit, header, loginForm, scheme, universes } from "./header.js";
import { incidentList, openIncidents } from "./incidents.js";
import { failure, lookBackForm, pastBar, pastNotes } from "./look_back.js";
import { currentScene } from "./scene.js";
import { empty, SIGNS } from "./widgets.js";

const SCREENS = { firm: firmScreen, book: bookScreen, assets: assetsScreen, asset: assetScreen, alerts: alertsScreen };
let lastSubject = null;

function content(scene) {
  if (scene.past?.failure) return failure(scene.past.failure);
  if (scene.past?.isEmpty) return empty("The archive has no figures for that time.");
  const waiting = scene.past
    ? "Reading the archive…"
    : scene.isLive
      ? "Loading…"
      : "There are no live figures to show.";
  return (scene.levels.length > 0 && SCREENS[scene.screen](scene)) || empty(waiting);
}

function draw() {
  const scene = currentScene();
  const incidents = openIncidents(scene);
  const judgement = verdict(scene, incidents);
  const { portfolio, symbol } = scene.here;
  const subject = JSON.stringify([scene.universe, scene.screen, portfolio, symbol]);
  const trust = scene.past ? "past" : scene.isDead ? "dead" : scene.isDoubtful ? "doubt" : null;
  const main = h("main", { key: subject, class: trust, tabindex: -1 }, scene.past && pastNotes(scene), content(scene));
  const body = h("div", { id: "body" }, incidentList(scene, incidents), main);

  document.documentElement.dataset.scheme = scheme();
  document.title = [
    scene.past && "The past",
    `${SIGNS[judgement.tone]} ${judgement.headline}`,
    portfolio ?? symbol,
    "volstream",
  ]
    .filter(Boolean)
    .join(" · ");
  render(
    document.getElementById("page"),
    header(scene),
    lookBackForm(scene),
    universes(scene, incidents),
    h("div", { id: "banners", mounted: noteHeight }, banner(scene, judgement), scene.past && pastBar(scene)),
    demoCredit(scene),
    scene.connection.state === "locked" ? loginForm() : body,
  );

  if (lastSubject !== null && lastSubject !== subject) {
    scrollTo(0, 0);
    document.querySelector("main")?.focus({ preventScroll: true });
  }
  lastSubject = scene.universe ? subject : null;
}

// What sticks under the banners needs to know how tall they are.
const heights = new ResizeObserver(([entry]) => {
  document.documentElement.style.setProperty("--banners", `${entry.contentRect.height}px`);
});
const noteHeight = element => heights.observe(element);

addEventListener("keydown", event => {
  const filter = document.getElementById("filter");
  if (event.key !== "/" || !filter || event.target.matches("input, select")) return;
  event.preventDefault();
  filter.focus();
});
addEventListener("hashchange", redraw);
onRedraw(draw);
draw();
