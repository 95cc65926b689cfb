// Polls the daemon and fills in the page. Whatever came from a feed is only ever set as text.

import { draw } from "./chart.js";
import { ago, count, moment, number, percent } from "./format.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 10000;
const NO_FORMULAS = {
  warming: "None yet: until there are enough observations, the forecast is the last value.",
  fallback: "The formulas gave no usable number this time, so the forecast is the last value.",
};

const byId = (id) => document.getElementById(id);
const copyOf = (id) => byId(id).content.firstElementChild.cloneNode(true);
const chosen = () => new URLSearchParams(location.hash.slice(1)).get("series");
const linkTo = (series) => `#${new URLSearchParams({ series })}`;
const toneOf = (skill) => (skill >= 0.005 ? "good" : skill <= -0.005 ? "bad" : "");
const total = (counts) => Object.values(counts).reduce((sum, each) => sum + each, 0);
const reasons = (counts) => Object.entries(counts).map(([reason, each]) => `${reason}: ${count(each)}`).join(", ");

let paused = false;
let latestRefresh = 0;
let drawn = "";

function put(element, text, tone = "") {
  // Writing the same text again would undo a reader's selection.
  if (element.textContent !== String(text)) element.textContent = text;
  element.dataset.tone = tone;
}

function putSkill(element, skill) {
  put(element, percent(skill, "exceptZero"), toneOf(skill));
}

// Each word gets a box, or else a line could break inside y[t-1].
function putFormula(element, text) {
  if (element.textContent === text) return;
  const boxed = (word) => Object.assign(document.createElement("span"), { textContent: word });
  element.replaceChildren(...text.split(/( )/).map((part) => (part === " " ? part : boxed(part))));
}

// Rows are reused, so that focus and a click under way survive a refresh.
function fill(parent, template, items, show) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(copyOf(template));
  items.forEach((item, index) => show(parent.children[index], item));
}

function sparkline(values) {
  const low = Math.min(...values);
  const range = Math.max(...values) - low;
  const height = (value) => (range ? 30 - (30 * (value - low)) / range : 15);
  return values.map((value, index) => `${(100 * index) / (values.length - 1 || 1)},${height(value)}`).join(" ");
}

function showOverview(overview, current) {
  const { obstacles, warnings, rows, matches, last_dead_letter: letter } = overview;
  const others = obstacles.length > 1 ? `, and ${obstacles.length - 1} more` : "";
  if (obstacles.length) put(byId("state"), `not ready: ${obstacles[0]}${others}`, "notice");
  else if (overview.dead_letters && !overview.readings) put(byId("state"), "refusing everything", "bad");
  else if (warnings.length) put(byId("state"), "check the mapping", "notice");
  else put(byId("state"), "live", "good");
  fill(byId("warnings"), "warning", warnings, put);
  put(byId("series-count"), count(overview.series) + (overview.full ? "+" : ""));
  put(byId("forecast-count"), count(overview.forecasts));
  put(byId("dead-letter-count"), count(overview.dead_letters), overview.dead_letters ? "notice" : "");
  byId("dead-letter-count").title = letter ? `The latest was ${letter.reason}: ${letter.detail}` : "";
  put(byId("unusual-count"), count(overview.unusual));
  put(byId("skipped-count"), count(total(overview.skipped)));
  byId("skipped-count").title = reasons(overview.skipped);
  putSkill(byId("overall-skill"), overview.skill);
  fill(byId("rows"), "row", rows, (item, row) => {
    const link = item.querySelector("a");
    link.href = linkTo(row.name);
    link.title = row.name;
    link.setAttribute("aria-current", row.name === current);
    put(item.querySelector(".name"), row.name);
    put(item.querySelector(".value"), number(row.value) + (row.unusual ? ", unusual" : ""), row.unusual ? "bad" : "");
    putSkill(item.querySelector(".skill"), row.skill);
    item.querySelector("polyline").setAttribute("points", sparkline(row.recent));
  });
  const more = matches > rows.length ? `${rows.length} of ${count(matches)} shown. Search to find the others.` : "";
  put(byId("more"), overview.series && !matches ? "No series matches." : more);
}

function showFigures({ name, age, skill, coverage, latest, unusual }) {
  const { signal, regime, status, forecasts: [next] } = latest;
  put(byId("name"), name);
  put(byId("status"), status, status === "ready" ? "good" : "notice");
  put(byId("seen"), `observation ${count(latest.seq)}, ${ago(age)}`);
  put(byId("value-label"), unusual ? "Latest, unusual" : "Latest", unusual ? "bad" : "");
  put(byId("value"), number(latest.value), unusual ? "bad" : "");
  put(byId("time"), moment(latest.time ?? ""));
  put(byId("forecast"), number(next.value));
  put(byId("interval"), next.lower === null ? "no interval yet" : `${number(next.lower)} to ${number(next.upper)}`);
  putSkill(byId("skill"), skill);
  put(byId("coverage"), percent(coverage));
  put(byId("position"), signal?.position ?? "–", { long: "good", short: "bad" }[signal?.position]);
  put(byId("action"), signal ? `signal: ${signal.action}` : "no signal");
  put(byId("regime"), regime.id);
  put(byId("regime-state"), regime.state, regime.state === "shifting" ? "notice" : "");
}

function showFormulas({ top, status }) {
  byId("top").hidden = !top.length;
  put(byId("no-formulas"), top.length ? "" : NO_FORMULAS[status] ?? "");
  fill(byId("runs"), "run", top, (row, { run, window, forecast, formula, where = {}, rule }) => {
    [run, window, number(forecast)].forEach((text, index) => put(row.cells[index], text));
    putFormula(row.querySelector("code"), formula ?? "Too long to show here; dyfor inspect prints it.");
    const symbols = Object.entries(where).map(([symbol, value]) => `${symbol} = ${number(value)}`);
    const notes = [symbols.length && `where ${symbols.join(", ")}`, rule && `trading rule: ${rule}`];
    put(row.querySelector(".note"), notes.filter(Boolean).join("; "));
  });
}

// Returns a title, its tone and a detail that say why there is no series to show.
function whyEmpty({ series, readings, skipped, dead_letters: refused, last_dead_letter: letter }, name) {
  if (series && name === null) return ["No series matches.", "", ""];
  if (refused && !readings) {
    return [`Nothing has been usable so far: ${count(refused)} refused.`, "bad", `The latest was ${letter.reason}: ${letter.detail}`];
  }
  if (name !== null) return [`This instance has not forecast “${name}” since it started.`, "", ""];
  if (readings) return ["Waiting for the first bar or grace period to end.", "", `Readings so far: ${count(readings)}`];
  if (total(skipped)) return ["Everything has been skipped so far.", "notice", reasons(skipped)];
  return ["Waiting for the first observation.", "", ""];
}

function showDetail(detail, name, overview) {
  byId("detail").hidden = !detail;
  byId("empty").hidden = Boolean(detail);
  document.title = detail ? `${name} · dyfor` : "dyfor";
  if (!detail) {
    const [title, tone, text] = whyEmpty(overview, name);
    put(byId("empty-title"), title, tone);
    put(byId("empty-detail"), text);
    return;
  }
  showFigures(detail);
  showFormulas(detail.latest);
  const steps = detail.latest.forecasts.length;
  const shortened = `The chart shows ${steps} of ${count(detail.horizon)} steps. The next forecast will be shown whole.`;
  put(byId("shortened"), steps < detail.horizon ? shortened : "");
  const version = `${detail.latest.seq} ${name}`;
  if (drawn !== version) draw(byId("chart"), detail);
  drawn = version;
}

async function get(route, query) {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await fetch(`page/${route}?${new URLSearchParams(query)}`, { signal });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function refresh() {
  const mine = ++latestRefresh;
  let overview, name, detail;
  try {
    overview = await get("overview", { match: byId("match").value, order: byId("order").value });
    name = chosen() ?? overview.rows[0]?.name ?? null;
    detail = name === null ? null : await get("series", { name });
  } catch (error) {
    put(byId("state"), error.name === "Error" ? error.message : "the daemon does not answer", "bad");
    return;
  }
  // The reader may have asked for something else since. A click changes the address some time
  // before `hashchange` starts the next refresh, so the address is compared as well.
  if (mine !== latestRefresh || name !== (chosen() ?? name)) return;
  if (detail) history.replaceState(null, "", linkTo(name));
  showOverview(overview, name);
  showDetail(detail, name, overview);
  if (paused) put(byId("state"), "paused", "notice");
}

async function poll() {
  try {
    if (!paused && !document.hidden) await refresh();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

function redraw() {
  drawn = "";
  refresh();
}

byId("pause").addEventListener("click", ({ target }) => {
  paused = !paused;
  target.textContent = paused ? "Resume" : "Pause";
  target.setAttribute("aria-pressed", paused);
  refresh();
});
byId("match").addEventListener("input", refresh);
byId("order").addEventListener("change", refresh);
addEventListener("hashchange", refresh);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
poll();
