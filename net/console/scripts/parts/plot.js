// A plot of an entity's samples over time.

/* global uPlot */

import { html } from "../dom.js";
import * as format from "../format.js";

const HEIGHT_PX = 150;
const SPAN_S_MIN = 60;

/** @typedef {import("../history.js").Sample} Sample */
/** @typedef {[label: string, measure: keyof Sample, color: string]} Line */

/** Read at each drawing, so that it follows the theme. @param {string} name @param {string} alpha */
function color(name, alpha = "") {
  return () => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim() + alpha;
}

/** @param {Line[]} lines @param {(value: number) => string} show @returns {uPlot.Options} */
function options(lines, show) {
  const axis = {
    stroke: color("muted"),
    font: `11px ${getComputedStyle(document.body).fontFamily}`,
    grid: { stroke: color("line"), width: 1 },
    ticks: { show: false },
  };
  /** @param {uPlot} _ @param {number} series */
  const marker = (_, series) => `var(--${lines[series - 1]?.[2]})`;
  /** @param {number} timeS */
  const clock = (timeS) => format.time(new Date(timeS * 1000).toJSON()).slice(11);
  return {
    width: 0,
    height: HEIGHT_PX,
    padding: [8, 28, 0, 0],
    legend: { markers: { stroke: marker } },
    cursor: { y: false, drag: { x: false, y: false }, points: { fill: marker, stroke: marker } },
    scales: {
      x: { range: (_, min, max) => [Math.min(min, max - SPAN_S_MIN), max] },
      y: { range: (_, __, max) => [0, Math.max(max * 1.1, 1)] },
    },
    axes: [
      { ...axis, size: 24, space: 80, grid: { show: false }, values: (_, at) => at.map(clock) },
      { ...axis, size: 44, space: 28, values: (_, at) => at.map(format.compact) },
    ],
    series: [
      { class: "time" },
      ...lines.map(([label, , name]) => ({
        label,
        stroke: color(name),
        fill: color(name, "10"),
        width: 1.75,
        points: { show: false },
        /** Away from the pointer, the legend has the latest value. @type {uPlot.Series.Value} */
        value: (plot, value, series, index) => {
          const shown = index === null ? plot.data[series]?.at(-1) : value;
          return typeof shown === "number" ? show(shown) : "–";
        },
      })),
    ],
  };
}

/**
 * @param {string} title @param {Line[]} lines @param {(value: number) => string} show
 * @param {AbortSignal} signal
 */
export function plot(title, lines, show, signal) {
  const frame = html("div", { class: "plot" });
  const chart = new uPlot(options(lines, show), undefined, frame);
  const sizer = new ResizeObserver(() =>
    chart.setSize({ width: frame.clientWidth, height: HEIGHT_PX }),
  );
  sizer.observe(frame);
  document.addEventListener("themechange", () => chart.redraw(), { signal });
  signal.addEventListener("abort", () => {
    sizer.disconnect();
    chart.destroy();
  });
  return {
    element: html("section", { class: "card panel" }, html("h2", {}, title), frame),

    /** @param {Sample[]} samples */
    update(samples) {
      const values = lines.map(([, measure]) => samples.map((sample) => sample[measure]));
      chart.setData([samples.map((sample) => sample.timeS), ...values]);
    },
  };
}
