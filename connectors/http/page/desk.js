// The connection, the page's state, and when each panel is drawn.

import { heatMap, historyChart } from "./charts.js";
import { badge, byId, count, html, level, moment, note } from "./format.js";
import { alertItem, answer, assetRows, card, COLUMNS, contributors, modelFacts, sensitivities } from "./panels.js";
import { drawTree, outline } from "./tree.js";

const SILENCE_MS = 5000, RETRY_MS = 1000, BEHIND_RECORDS = 10000;
const main = document.querySelector("main"), wanted = new URLSearchParams(location.hash.slice(1));
const choice = { universe: wanted.get("universe"), portfolio: wanted.get("portfolio"), confidence: Number(wanted.get("confidence")) };
const sort = { by: "Volatility", sign: -1 };
let data = {}, link = { state: "connecting" }, connection;

const headers = () => (sessionStorage.token ? { Authorization: `Bearer ${sessionStorage.token}` } : {});
const books = () => [...new Set(outline(data.portfolios ?? []).map(place => place.book))];
const book = () => data.portfolios?.find(each => each.portfolio === choice.portfolio) ?? books()[0];
const levels = () => data.status?.confidence ?? [];
const confidence = () => (levels().includes(choice.confidence) ? choice.confidence : Math.max(...levels()));

function fill(select, entries, chosen) {
  if (select.dataset.entries !== JSON.stringify(entries)) {
    select.replaceChildren(...entries.map(([value, text]) => new Option(text, value)));
    select.dataset.entries = JSON.stringify(entries);
  }
  if (select.value !== String(chosen)) select.value = chosen;
}

// The tone, the headline and the detail of the answer to "can I trust the figures?"
function verdict() {
  const { overview, status } = data, state = overview?.universes[overview.shown];
  if (link.state === "locked") return ["bad", "✕ Locked", "Enter the access token."];
  if (link.state !== "open") {
    const since = link.heard ? `Nothing since ${link.heard.toLocaleTimeString()}; these figures are not live. ` : "";
    return ["bad", link.state === "lost" ? "✕ Connection lost" : "✕ Connecting", `${since}Trying again.`];
  }
  if (state !== "running" || !status) return ["bad", "✕ Not live", state ?? overview?.trouble ?? "This worker does not hold that universe."];
  const period = data.assets?.[0]?.period;
  const horizon = period ? ` Risk is over a ${period}.` : "";
  const close = status.as_of ? `Last close ${moment(status.as_of)}.${horizon}` : "No bar has closed yet.";
  const doubtful = (data.portfolios ?? []).filter(each => each.status !== "ok" || each.unpriced.length).length;
  if (status.silent) return ["warn", "▲ Stale", `The feed is silent. ${close}`];
  if (status.lag_records > BEHIND_RECORDS) return ["warn", "▲ Catching up", `${count(status.lag_records, "record")} behind. ${close}`];
  if (status.stale_prices && status.stale_prices >= data.assets?.length) return ["warn", "▲ Stale", `Every price is too old. ${close}`];
  if (overview.demo) return ["note", "Demo", `Playing past ECB reference rates (source: European Central Bank; inverted). ${close}`];
  if (status.overdue) return ["warn", "▲ Stale", `The next bar is overdue. ${close}`];
  if (!status.as_of) return ["note", "Waiting for prices", close];
  if (status.stale_prices) return ["warn", "▲ Live, with doubts", `Too old: ${count(status.stale_prices, "price")}. ${close}`];
  if (doubtful) return ["warn", "▲ Live, with doubts", `See the status of ${count(doubtful, "portfolio")}. ${close}`];
  return ["good", "● Live", close];
}

const DRAW = {
  overview() {
    const [kind, headline, detail] = verdict(), [strong, span] = byId("trust").children;
    byId("trust").className = kind;
    if (strong.textContent !== headline) strong.textContent = headline;
    if (span.textContent !== detail) span.textContent = detail;
    main.className = kind === "bad" ? "dead" : /Stale|Catching/.test(headline) ? "doubt" : "";
    main.hidden = !data.status;
    byId("login").hidden = link.state !== "locked";
    document.title = `${headline} · volstream`;
    const universes = Object.entries(data.overview?.universes ?? {}), held = universes.filter(([, state]) => state).map(([name]) => name);
    fill(byId("universe"), universes.map(([name, state]) => [name, state ? name : `${name} (not here)`]), data.overview?.shown);
    byId("held").textContent = universes.length > 1 ? `This worker holds ${held.join(", ") || "none"} (${held.length} of ${universes.length})` : "";
  },
  status() {
    fill(byId("confidence"), levels().map(each => [each, level(each)]), confidence());
    byId("model").replaceChildren(...modelFacts(data.status, book(), confidence()));
  },
  portfolios() {
    const holder = byId("portfolios"), chosen = book();
    byId("firm").hidden = !data.portfolios.some(each => each.children);
    drawTree(byId("tree"), byId("firm").hidden ? [] : data.portfolios,
      { confidence: confidence(), live: !main.className, chosen, choose: portfolio => choose({ portfolio }) });
    while (holder.children.length > data.portfolios.length) holder.lastChild.remove();
    books().forEach((each, i) => {
      const button = holder.children[i] ?? holder.appendChild(html("button"));
      button.className = `card${each.status === "ok" ? "" : " doubt"}`;
      button.setAttribute("aria-pressed", each === chosen);
      button.onpointerdown = button.onclick = () => choose({ portfolio: each.portfolio });
      button.replaceChildren(...card(each, confidence(), !main.className));
    });
    for (const section of document.querySelectorAll(".book")) section.hidden = !book();
    for (const name of document.querySelectorAll(".chosen")) name.textContent = book()?.portfolio;
    if (book()) byId("contributors").replaceChildren(contributors(book(), confidence()));
    byId("sensitivities").replaceChildren(...(chosen ? sensitivities(chosen) : []));
    byId("contracts").hidden = !byId("sensitivities").children.length;
    DRAW.status();
  },
  history() {
    const closes = new Map(Object.entries(data.history)).get(book()?.portfolio) ?? [];
    byId("history").replaceChildren(...historyChart(closes, confidence(), byId("history").clientWidth || 600));
  },
  alerts() {
    const shown = [...data.alerts.portfolios, ...(byId("every-alert").checked || !book() ? data.alerts.symbols : [])]
      .filter(each => each.kind !== "exception" || each.confidence === confidence())
      .sort((a, b) => b.as_of.localeCompare(a.as_of));
    byId("alerts").replaceChildren(...(shown.length ? shown.map(alertItem) : [html("li", {}, note("None."))]));
  },
  assets() {
    const text = byId("filter").value.toLowerCase(), doubtful = data.assets.filter(each => each.status !== "ok").length;
    const shown = data.assets.filter(each => each.symbol.toLowerCase().includes(text) || each.status === text);
    byId("assets").tBodies[0].replaceChildren(...assetRows(shown, confidence(), sort, data.status.differences));
    byId("counts").replaceChildren(`${data.assets.length} `, doubtful ? badge("warning", `${doubtful} not ok`) : "");
    fill(byId("symbols"), data.assets.map(each => [each.symbol, each.symbol]), undefined);
    for (const header of byId("assets").tHead.rows[0].cells) {
      header.ariaSort = header.textContent === sort.by ? (sort.sign > 0 ? "ascending" : "descending") : null;
    }
  },
  correlations() {
    const describe = heatMap(byId("heat"), data.correlations), size = data.correlations.symbols.length;
    const hint = `${count(size, "asset")}; point at a cell for its pair.`;
    byId("heat").onpointermove = byId("heat").onpointerdown = event => { byId("pair").textContent = describe(event) || hint; };
    byId("heat").onpointerleave = () => { byId("pair").textContent = hint; };
    if (!byId("heat").matches(":hover")) byId("pair").textContent = hint;
  },
};

function draw(...parts) {
  const before = main.className;
  DRAW.overview();
  if (main.className !== before) parts.push("portfolios");
  for (const part of parts) if (data[part] && data.status) DRAW[part]();
}

function choose(change) {
  Object.assign(choice, change);
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(choice).filter(([, value]) => value))}`);
  byId("answer").replaceChildren();
  if (change.universe) {
    data = {};
    connection.abort();
  }
  draw(...Object.keys(DRAW));
}

// Server-sent events, read with fetch because EventSource cannot send the token.
async function listen(signal, heard) {
  const query = choice.universe ? `?${new URLSearchParams({ universe: choice.universe })}` : "";
  const response = await fetch(`api/events${query}`, { headers: headers(), signal });
  if (response.status === 401) return "locked";
  if (!response.ok) return "lost";
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let text = "", chunk; !(chunk = await reader.read()).done;) {
    const events = (text + chunk.value).split("\n\n");
    text = events.pop();
    heard();
    for (const event of events) {
      const cut = event.indexOf("\n"), part = event.slice("event: ".length, cut), body = JSON.parse(event.slice(cut + "\ndata: ".length));
      if (part === "overview" && body.shown !== data.overview?.shown) data = {};
      if (part === "overview" && body.universes[body.shown] === "running") choice.universe ??= body.shown;
      data[part] = body;
      link = { state: "open", heard: new Date() };
      draw(part);
    }
  }
  return "lost";
}

async function stayConnected() {
  for (;;) {
    const current = (connection = new AbortController());
    let timer;
    const heard = () => {
      clearTimeout(timer);
      timer = setTimeout(() => current.abort(), SILENCE_MS);
    };
    heard();
    const state = await listen(current.signal, heard).catch(() => "lost");
    current.abort();
    link = { ...link, state: data.overview || state === "locked" ? state : "connecting" };
    draw();
    await new Promise(resolve => setTimeout(resolve, link.state === "connecting" ? RETRY_MS / 4 : RETRY_MS));
  }
}

byId("what-if").onsubmit = async event => {
  event.preventDefault();
  const form = new FormData(event.target), trades = Object.create(null), quantities = form.getAll("quantity");
  form.getAll("symbol").forEach((symbol, i) => { trades[symbol] = (trades[symbol] ?? 0) + Number(quantities[i]); });
  const body = JSON.stringify({ universe: data.overview.shown, portfolio: book().portfolio, trades });
  const reply = await fetch("api/what-if", { method: "POST", headers: headers(), body, signal: AbortSignal.timeout(2 * SILENCE_MS) })
    .then(response => response.json()).catch(() => ({ error: "the engine did not answer" }));
  byId("answer").replaceChildren(...(reply.error ? [html("p", { class: "bad" }, `✕ ${reply.error}`)] : answer(reply, confidence())));
};
byId("what-if").onreset = () => {
  byId("trades").replaceChildren(byId("trades").firstElementChild);
  byId("answer").replaceChildren();
};
byId("more").onclick = () => {
  for (const input of byId("trades").appendChild(byId("trades").firstElementChild.cloneNode(true)).children) input.value = "";
};
byId("login").onsubmit = event => {
  event.preventDefault();
  sessionStorage.token = new FormData(event.target).get("token").trim().replace(/[^ -~]/g, "?");
};
byId("universe").onchange = event => choose({ universe: event.target.value, portfolio: null });
byId("confidence").onchange = event => choose({ confidence: Number(event.target.value) });
byId("every-alert").onchange = () => draw("alerts");
byId("filter").oninput = () => draw("assets");
byId("assets").tHead.append(html("tr", {}, ...Object.keys(COLUMNS).map(name => {
  const button = html("button", {}, name);
  button.onclick = () => {
    Object.assign(sort, { by: name, sign: sort.by === name ? -sort.sign : name === "Symbol" ? 1 : -1 });
    draw("assets");
  };
  return html("th", { scope: "col" }, button);
})));
addEventListener("resize", () => draw("history"));
stayConnected();
