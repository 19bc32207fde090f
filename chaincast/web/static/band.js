// One demand's measured rate against its outlook, which is a band from the expected rate up to the upper one.

function roundStep(span, count) {
  const rough = span / count, power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}

function bandChart(history, now) {
  const [width, height, left, right, top, bottom] = [374, 150, 40, 12, 20, 20];
  const { step: steps, rate_mbps: measured, expected_mbps: expected, upper_mbps: upper } = history;
  const peak = largest([...measured, ...expected, ...upper]) || 1, [factor, unit] = rateUnit(peak);
  const tick = roundStep(peak, 4), ticks = Math.ceil(peak / tick - 1e-9);
  const [first, span] = [steps[0], Math.max(1, steps.at(-1) - steps[0])];
  const x = (step) => left + ((step - first) / span) * (width - left - right);
  const y = (mbps) => height - bottom - (mbps / (tick * ticks)) * (height - top - bottom);
  const points = (values) => steps.flatMap((step, i) => (values[i] == null ? [] : [[x(step), y(values[i])]]));
  const line = (values, more) => svg("polyline", { points: points(values).join(" "), fill: "none", "stroke-width": 1.6, "stroke-linejoin": "round", ...more });

  const grid = Array.from({ length: ticks + 1 }, (_, i) => [
    svg("line", { x1: left, x2: width - right, y1: y(i * tick), y2: y(i * tick), stroke: "#e9ecf0" }),
    svg("text", { x: left - 6, y: y(i * tick) + 4, "text-anchor": "end" }, figure((i * tick) / factor)),
  ]);
  const every = Math.max(1, roundStep(span, 5));
  for (let shown = Math.ceil((first + 1) / every) * every; shown <= first + span + 1; shown += every) {
    grid.push(svg("text", { x: x(shown - 1), y: height - 5, "text-anchor": "middle" }, String(shown)));
  }
  const current = measured[steps.indexOf(now)], banded = upper.some((value, i) => value > expected[i]);
  const chart = svg(
    "svg", { class: "band", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Measured and expected rate by step" },
    grid,
    svg("text", { x: 0, y: 9 }, `${unit}, by step`),
    banded && svg("polygon", { class: "upper", points: [...points(upper), ...points(expected).reverse()].join(" "), fill: "#c9dbf7" }),
    line(expected, { class: "expected", stroke: "#2563c9", "stroke-dasharray": "4 3" }),
    line(measured, { class: "measured", stroke: "#1c2530" }),
    current != null && svg("circle", { cx: x(now), cy: y(current), r: 3.5, fill: "#1c2530" }),
  );
  const key = (colour, kind, text) => html("span", { class: "stop" }, swatch(colour, kind), text);
  const keys = [key("#1c2530", "stroke", "measured"), key("#2563c9", "stroke", "expected"), banded && key("#c9dbf7", "", "up to the upper forecast")];
  return [chart, html("p", { class: "facts" }, keys)];
}
