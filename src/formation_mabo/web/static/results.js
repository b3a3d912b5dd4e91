// The panels of learning and of the outcome.

import { byId, element, row } from "./dom.js";
import { store } from "./store.js";

/** A copy of the report, which outlives the server. */
let savedReport = null;

const number = (value, digits) => (value == null ? "–" : String(Number(value.toPrecision(digits))));

function length(value) {
  if (value == null || !store.layout.planar) return number(value, 3);
  return `${(1000 * value).toFixed(value < 0.1 ? 1 : 0)} mm`;
}

function episodeRows({ kind, cost, shape_error, goal_distance, remark }, index, highestCost) {
  const bar = element("div");
  bar.style.width = `${(100 * cost) / highestCost}%`;
  const figures = row("td", [String(index), kind, length(shape_error), length(goal_distance), number(cost, 3)]);
  figures.append(element("td", "bar", bar));
  figures.classList.toggle("best", index === store.results.best_episode);
  if (!remark) return [figures];
  const note = element("td", "remark", remark);
  note.colSpan = 6;
  return [figures, element("tr", "", note)];
}

function renderEpisodes({ episodes }) {
  const highestCost = Math.max(...episodes.map((episode) => episode.cost));
  const rows = episodes.map((episode, index) => episodeRows(episode, index, highestCost)).reverse();
  const head = row("th", ["#", "kind", "shape error", "from goal", "cost", ""]);
  byId("episodes").replaceChildren(head, ...rows.flat());
  byId("progress").textContent = `${episodes.length} of ${store.layout.episodes} episodes`;
}

function renderModels({ models }) {
  const names = Object.keys(models);
  byId("fitted").hidden = !names.length;
  const keys = Object.keys(models[names[0]] ?? {});
  const rows = keys.map((key) => row("td", [key, ...names.map((name) => number(models[name][key], 3))]));
  byId("models").replaceChildren(row("th", ["", ...names]), ...rows);
}

async function saveReport() {
  const response = await fetch("report").catch(() => null);
  if (!response?.ok) return;
  const copy = await response.blob();
  if (savedReport) URL.revokeObjectURL(savedReport);
  savedReport = URL.createObjectURL(copy);
}

export function renderResults() {
  const { results, layout } = store;
  byId("learning").hidden = !layout?.episodes;
  if (layout?.episodes) {
    renderEpisodes(results);
    renderModels(results);
  }
  byId("outcome").hidden = !results.summary.length;
  const terms = results.summary.flatMap(([label, text]) => [element("dt", "", label), element("dd", "", text)]);
  byId("summary").replaceChildren(...terms);
  if (results.report) saveReport();
}

export function renderReportLink() {
  const link = byId("report");
  link.hidden = !store.results?.report || !(store.connected || savedReport);
  const [address, text] = store.connected ? ["report", "Open the report"] : [savedReport, "Save the report"];
  if (link.hidden || link.getAttribute("href") === address) return;
  link.href = address;
  link.textContent = text;
  if (store.connected) link.removeAttribute("download");
  else link.download = "report.html";
}
