// One series' chart. Plotly reads tags in its text, so no name or formula is ever given to it.

import { moment } from "./format.js";

// The markers of a longer horizon would merge into a thick line, so only its first step gets one.
const MARKED_STEPS = 12;

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const column = (points, key) => points.map((point) => point[key]);
const label = ({ time, seq }) => (time === null ? `#${seq}` : moment(time));

export function draw(element, { name, points, latest, unusual_below: threshold }) {
  const ahead = latest.forecasts.map(({ step, time, value, lower, upper }) => (
    { seq: latest.seq + step, time, forecast: value, lower, upper }
  ));
  const all = [...points, ...ahead];
  const traces = [
    ...interval(all.filter((point) => point.lower !== null)),
    line(all, "forecast", "Forecast", { color: colour("forecast"), width: 1.5 }),
    { ...line(points, "actual", "Actual", { color: colour("ink"), width: 1.5 }), ...timeOnHover(points) },
    markers(ahead.slice(0, ahead.length > MARKED_STEPS ? 1 : MARKED_STEPS), "forecast", "Next", { color: colour("forecast"), size: 7 }),
    unusual(points, threshold),
    trades(points, 1, "Buy", { color: colour("good"), symbol: "triangle-up" }),
    trades(points, -1, "Sell", { color: colour("bad"), symbol: "triangle-down" }),
    ...[3, 2, 1].map((rank) => windows(points, rank)),
  ];
  return Plotly.react(element, traces, layout(name, all, points, element.clientWidth), {
    displayModeBar: false,
    responsive: true,
    showTips: false,
  });
}

function line(points, key, name, style) {
  return { name, x: column(points, "seq"), y: column(points, key), mode: "lines", line: style };
}

function markers(points, key, name, marker) {
  return { ...line(points, key, name), mode: "markers", marker, hoverinfo: "skip" };
}

function timeOnHover(points) {
  return { text: points.map(label), hovertemplate: "Actual : %{y} at %{text}<extra></extra>" };
}

function interval(points) {
  const edge = { width: 0, color: colour("band") };
  return [
    { ...line(points, "lower", "Lower", edge), showlegend: false },
    { ...line(points, "upper", "Interval", edge), fill: "tonexty", fillcolor: colour("band"), hovertemplate: "Upper : %{y}<extra></extra>" },
  ];
}

function unusual(points, threshold) {
  const rare = points.filter((point) => point.p_value !== null && point.p_value < threshold);
  const ring = { color: colour("bad"), symbol: "circle-open", size: 13, line: { width: 2 } };
  const text = rare.map((point) => point.p_value.toPrecision(2));
  return { ...line(rare, "actual", "Unusual"), mode: "markers", marker: ring, text, hovertemplate: "Unusual : p = %{text}<extra></extra>" };
}

function trades(points, action, name, style) {
  return markers(points.filter((point) => point.action === action), "actual", name, { size: 8, ...style });
}

function windows(points, rank) {
  const key = `window_${rank}`;
  const best = rank === 1;
  const style = { color: colour(best ? "forecast" : "faint"), width: best ? 1.5 : 1, shape: "hv" };
  const trace = line(points.filter((point) => point[key]), key, `Window ${rank}`, style);
  return { ...trace, yaxis: "y2", showlegend: false, opacity: best ? 1 : 0.5 };
}

function regimes(points) {
  const across = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  const shapes = [];
  const add = (shape) => shapes.push({
    ...across,
    ...shape,
    legendgroup: shape.name,
    showlegend: !shapes.some((other) => other.name === shape.name),
  });
  let start = null;
  points.forEach(({ seq, regime, shifting }, index) => {
    if (shifting) start ??= seq;
    if (start !== null && !points[index + 1]?.shifting) {
      add({ name: "Shifting", type: "rect", x0: start - 0.5, x1: seq + 0.5, fillcolor: colour("regime"), opacity: 0.12, line: { width: 0 } });
      start = null;
    }
    if (index && regime !== points[index - 1].regime) {
      add({ name: "New regime", type: "line", x0: seq, x1: seq, line: { color: colour("regime"), width: 1.5, dash: "dot" } });
    }
  });
  return shapes;
}

// Shades the steps ahead, so that a long horizon is not taken for history.
function future(points, all) {
  if (all.length - points.length <= MARKED_STEPS) return [];
  const across = { yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 } };
  return [{ ...across, type: "rect", x0: points.at(-1).seq, x1: all.at(-1).seq, fillcolor: colour("faint"), opacity: 0.08 }];
}

function layout(name, all, points, width) {
  // Ticks stay on the same observations as the chart moves.
  const longest = Math.max(...all.map((point) => label(point).length));
  const room = Math.max(2, Math.floor((width - 100) / (7 * longest + 30)));
  const every = 2 ** Math.max(0, Math.ceil(Math.log2(all.length / room)));
  const ticks = all.filter((point) => point.seq % every === 0);
  const axis = { gridcolor: colour("rule"), zeroline: false, automargin: true, fixedrange: true };
  return {
    uirevision: name,
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    font: { family: "system-ui, sans-serif", size: 12, color: colour("faint") },
    margin: { t: 40, r: 16, b: 32, l: 60 },
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1.02, yanchor: "bottom" },
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") } },
    xaxis: {
      ...axis,
      fixedrange: false,
      anchor: "y2",
      tickangle: 0,
      ticklabelstandoff: 6,
      tickvals: column(ticks, "seq"),
      ticktext: ticks.map(label),
      spikecolor: colour("faint"),
      spikedash: "solid",
      spikethickness: 1,
      unifiedhovertitle: { text: "Observation %{x:d}" },
    },
    yaxis: { ...axis, domain: [0.24, 1], hoverformat: ".6~g" },
    yaxis2: { ...axis, domain: [0, 0.18], rangemode: "tozero", nticks: 3, title: { text: "Windows", font: { size: 12 } } },
    shapes: [...regimes(points), ...future(points, all)],
  };
}
