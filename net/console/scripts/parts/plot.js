// A plot of an entity's samples over time.

/* global Chart */

import { html, patch } from "../dom.js";
import * as format from "../format.js";

const SPAN_S_MIN = 60;
const TICK_STEPS_S = [15, 30, 60, 120, 300, 600, 900, 1200, 1800];
const TICK_PX_MIN = 70;

/** @typedef {import("../history.js").Sample} Sample */
/** @typedef {[label: string, measure: keyof Sample, color: string]} Line */
/** @typedef {import("chart.js").Chart<"line", {x: number, y: number | null}[]>} LineChart */

/** @param {string} name */
const color = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

/** At round times, as many as fit. @param {import("chart.js").Scale} axis */
function placeTicks(axis) {
  const { min, max } = axis;
  const fits = (/** @type {number} */ stepS) => (stepS / (max - min)) * axis.width >= TICK_PX_MIN;
  const stepS = TICK_STEPS_S.find(fits) ?? 3600;
  axis.ticks = [];
  for (let value = Math.ceil(min / stepS) * stepS; value <= max; value += stepS) {
    axis.ticks.push({ value });
  }
}

/** @param {number} timeS */
const clock = (timeS) => format.time(new Date(timeS * 1000).toJSON()).slice(11);

/** @param {Sample[]} samples @returns {import("chart.js").ChartOptions<"line">} */
function options(samples) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11 };
  const ticks = { color: color("muted"), font };
  const max = samples.at(-1)?.timeS ?? Date.now() / 1000;
  const min = Math.min(samples[0]?.timeS ?? max, max - SPAN_S_MIN);
  return {
    animation: false,
    maintainAspectRatio: false,
    parsing: false,
    interaction: { mode: "index", intersect: false },
    elements: { point: { radius: 0, hoverRadius: 3 }, line: { borderWidth: 1.75, fill: true } },
    plugins: { legend: { display: false }, tooltip: { enabled: false } },
    scales: {
      x: {
        type: "linear",
        min,
        max,
        afterBuildTicks: placeTicks,
        grid: { display: false, drawBorder: false },
        ticks: { ...ticks, maxRotation: 0, callback: (timeS) => clock(Number(timeS)) },
      },
      y: {
        min: 0,
        suggestedMax: 1,
        grid: { color: color("line"), drawBorder: false, drawTicks: false },
        ticks: { ...ticks, padding: 8, maxTicksLimit: 5, callback: (y) => format.compact(+y) },
      },
    },
  };
}

/**
 * @param {string} title @param {Line[]} lines @param {(value: number) => string} show
 * @param {AbortSignal} signal
 */
export function plot(title, lines, show, signal) {
  const canvas = html("canvas", { role: "img", "aria-label": title });
  const legend = html("div", { class: "legend" });
  /** @type {Sample[]} */
  let samples = [];

  /** It has the values under the pointer, or else the latest. @param {import("chart.js").Chart} chart */
  function drawLegend(chart) {
    const pointed = samples[chart.getActiveElements()[0]?.index];
    const entries = lines.map(([label, measure, name]) => {
      const value = (pointed ?? samples.at(-1))?.[measure];
      const shown = html("b", {}, typeof value === "number" ? show(value) : "–");
      return html("span", { class: name }, `${label}: `, shown);
    });
    patch(legend, pointed && html("time", {}, clock(pointed.timeS)), entries);
  }

  /** @type {LineChart} */
  const chart = new Chart(canvas, {
    type: "line",
    data: { datasets: lines.map(() => ({ data: [] })) },
    options: options(samples),
    plugins: [{ id: "values", afterDraw: drawLegend }],
  });

  function draw() {
    lines.forEach(([, measure, name], index) =>
      Object.assign(chart.data.datasets[index], {
        data: samples.map((sample) => ({ x: sample.timeS, y: sample[measure] })),
        borderColor: color(name),
        backgroundColor: color(name) + "10",
        pointBackgroundColor: color(name),
      }),
    );
    chart.options = options(samples);
    chart.update();
  }

  document.addEventListener("themechange", draw, { signal });
  signal.addEventListener("abort", () => chart.destroy());
  const frame = html("div", { class: "plot" }, canvas);
  return {
    element: html("section", { class: "card panel" }, html("h2", {}, title), frame, legend),

    /** @param {Sample[]} fresh */
    update(fresh) {
      samples = [...fresh];
      draw();
    },
  };
}
