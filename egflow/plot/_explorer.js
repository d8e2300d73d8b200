"use strict";

const { names, colors, palette, stops } = JSON.parse(document.getElementById("data").textContent);
const form = document.querySelector("form");
const slider = document.getElementById("alpha");
const stepSlider = document.getElementById("steps");
let stepWasMoved = false; // until then, each α shows the step that the page was written with
const inTime = () => form.elements.against.value === "time";

const METHODS = {
  flow: { label: "flow", clock: "t", line: { width: 1.8 } },
  descent: { label: "descent", clock: "t", line: { width: 4, dash: "2px,7px" } },
  net: { label: "elastic net", clock: "λ", line: { width: 1.3, dash: "7px,4px" } },
};
const PATHS_HEIGHT = 400;
const ROW_HEIGHT = 20;
const GAP = 24;

// Plotly reads tags in any label, and a column's name must stay text.
const escaped = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const brief = (number) => String(Number(number.toPrecision(4)));

function shortened(name) {
  const letters = [...name];
  return letters.length > 28 ? [...letters.slice(0, 13), "…", ...letters.slice(-14)].join("") : name;
}

function status(stop, method, row, point) {
  const { clock, coefs } = stop.curves[method];
  if (method === "net") return coefs[row][point] ? "in the model" : "not in the model";
  if (method === "descent" && !stop.sameClock) return "on a clock of its own";
  const { set } = stop.spans[row].findLast((span) => span.start <= clock[point]);
  return method === "flow" ? set : `${set} in the flow`;
}

function pathTrace(stop, method, row) {
  const { label, clock, line } = METHODS[method];
  const curve = stop.curves[method];
  return {
    type: "scatter",
    mode: "lines",
    uid: `${method}-${row}`,
    x: inTime() ? curve.clock : curve.norms,
    y: curve.coefs[row],
    line: { ...line, color: colors[row], simplify: false },
    visible: form.elements[method].checked && !form.elements[method].disabled,
    hoverinfo: "text",
    hovertext: curve.coefs[row].map(
      (coef, point) =>
        `<b>${escaped(names[row])}</b>: ${status(stop, method, row, point)}<br>` +
        `${label}, ${clock} = ${brief(curve.clock[point])}<br>coefficient ${brief(coef)}`,
    ),
  };
}

function setTrace(stop, set) {
  const bars = stop.spans.flatMap((spans, row) =>
    spans.filter((span) => span.set === set).map((span) => ({ ...span, row })),
  );
  const [from, to] = inTime() ? ["start", "end"] : ["left", "right"];
  return {
    type: "bar",
    orientation: "h",
    uid: set,
    yaxis: "y2",
    y: bars.map((bar) => bar.row),
    base: bars.map((bar) => bar[from]),
    x: bars.map((bar) => bar[to] - bar[from]),
    width: 0.76,
    marker: { color: palette.sets[set], line: { width: 0 } },
    hoverinfo: "text",
    hovertext: bars.map(
      (bar) =>
        `<b>${escaped(names[bar.row])}</b>: ${set}<br>t from ${brief(bar.start)} to ${brief(bar.end)}`,
    ),
  };
}

// A line across the bars, with a point in each row for the pointer to find.
function branchTrace({ time, position }, index) {
  const rows = [-0.5, ...names.keys(), names.length - 0.5];
  return {
    type: "scatter",
    mode: "lines+markers",
    uid: `branch-${index}`,
    yaxis: "y2",
    x: rows.map(() => (inTime() ? time : position)),
    y: rows,
    line: { color: palette.branch, width: 2.5 },
    marker: { symbol: "triangle-down", size: rows.map((_, k) => (k ? 0 : 12)), opacity: 1 },
    cliponaxis: false,
    hoverinfo: "text",
    hovertext: `<b>branch point</b><br>t = ${brief(time)}`,
  };
}

const curvesAt = (stop, step) => ({ ...stop.curves, descent: stop.descents[step] });

// One frame holds every α, so that it is the paths that move and not the axes.
function extent(pick) {
  let [low, high] = [0, 0];
  for (const curve of stops.flatMap((stop) => Object.values(curvesAt(stop, stop.ownStep)))) {
    for (const value of pick(curve)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const margin = 0.02 * (high - low) || 1;
  return [low && low - margin, high + margin];
}

const normRange = extent((curve) => curve.norms);
const coefRange = extent((curve) => curve.coefs.flat());

const axis = { gridcolor: "#f0f1f3", zerolinecolor: palette.muted, automargin: true };
const frame = () => ({
  margin: { l: 70, r: 10, t: 30, b: 50 },
  font: { family: "system-ui, sans-serif", size: 13, color: palette.ink },
  showlegend: false,
  hovermode: "closest",
  hoverlabel: { bgcolor: "#fff", bordercolor: palette.muted, font: { color: palette.ink } },
});
const config = () => ({
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  // Only these: some releases of Plotly add a button that uploads the chart.
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
});

// Each α has its own length of time. Moving the step keeps the frame and the zoom.
function horizontalAxis({ alpha, curves }) {
  if (!inTime()) return { range: [...normRange], title: { text: "‖β‖₁" }, uirevision: "norm" };
  const end = 1.02 * curves.flow.clock.at(-1) || 1;
  return { range: [0, end], title: { text: "time, t" }, uirevision: `time at ${alpha}` };
}

function layout(stop) {
  const rowsHeight = ROW_HEIGHT * names.length;
  const height = PATHS_HEIGHT + GAP + rowsHeight;
  return {
    ...frame(),
    height: height + 80,
    barmode: "overlay",
    uirevision: "keep the zoom",
    xaxis: { ...axis, anchor: "y2", zeroline: false, ...horizontalAxis(stop) },
    yaxis: {
      ...axis,
      domain: [1 - PATHS_HEIGHT / height, 1],
      range: [...coefRange],
      title: { text: "coefficient" },
    },
    // The names beside the bars are also the legend of the lines.
    yaxis2: {
      domain: [0, rowsHeight / height],
      range: [names.length - 0.5, -0.5],
      tickvals: names.map((_, row) => row),
      ticktext: names.map(
        (name, row) => `${escaped(shortened(name))} <span style="color:${colors[row]}">■</span> `,
      ),
      automargin: true,
      fixedrange: true,
      showgrid: false,
      zeroline: false,
    },
  };
}

function drawPenalties({ alpha, penalties: { times, lambdas } }) {
  const traces = lambdas.map((values, row) => ({
    type: "scatter",
    mode: "lines",
    x: times,
    y: values,
    line: { color: colors[row], width: 1.8 },
    hoverinfo: "text",
    hovertext: values.map(
      (value, k) => `<b>${escaped(names[row])}</b><br>t = ${brief(times[k])}, λ = ${brief(value ?? 0)}`,
    ),
  }));
  const axes = {
    xaxis: { ...axis, title: { text: "time, t" } },
    // For ridge, λ starts at infinity and decays exponentially.
    yaxis: { ...axis, type: alpha ? "linear" : "log", title: { text: "matching penalty, λ" } },
  };
  Plotly.react("penalties", traces.reverse(), { ...frame(), ...axes, height: 340 }, config());
}

function describeDescent({ step, gap, clock, stopReason }) {
  document.querySelector("output[for=steps]").value = `step = ${step}`;
  stepSlider.setAttribute("aria-valuetext", step);
  document.getElementById("step").textContent = step;
  const reason = stopReason === "t_max" ? "with the flow" : stopReason.replaceAll("_", " ");
  document.getElementById("gap").textContent =
    `Descent ends at t = ${brief(clock.at(-1))} (${reason}). ` +
    (gap === null ? "It has a clock of its own." : `Its largest gap to the flow is ${brief(gap)}.`);
}

function draw() {
  const chosen = stops[slider.valueAsNumber];
  stepSlider.max = chosen.descents.length - 1;
  if (!stepWasMoved) stepSlider.value = chosen.ownStep;
  const stop = { ...chosen, curves: curvesAt(chosen, stepSlider.valueAsNumber) };
  form.elements.net.disabled = inTime();
  document.querySelector("output").value = `α = ${stop.alpha}`;
  slider.setAttribute("aria-valuetext", stop.alpha);
  describeDescent(stop.curves.descent);
  document.getElementById("notes").textContent = stop.notes.map((note) => `Note: ${note}`).join(" ");
  document.getElementById("events").textContent = counted(stop.events, "event");
  const { length } = stop.branchPoints;
  document.getElementById("branches").hidden = !length;
  document.querySelector("#branches span").textContent = counted(length, "branch point");
  const traces = [
    // The largest variables come last, and so lie on top.
    ...[...names.keys()]
      .reverse()
      .flatMap((row) => ["net", "descent", "flow"].map((method) => pathTrace(stop, method, row))),
    ...Object.keys(palette.sets).map((set) => setTrace(stop, set)),
    ...stop.branchPoints.map(branchTrace),
  ];
  Plotly.react("chart", traces, layout(stop), config());
  if (stop.penalties) drawPenalties(stop);
}

stepSlider.addEventListener("input", () => (stepWasMoved = true));
form.addEventListener("input", draw);
draw();
