// Steps through the rounds. Each step is a caption and its charts, which are drawn here as SVG.
(() => {
  const root = document.getElementById("steps");
  const steps = JSON.parse(root.querySelector("script").textContent);
  const [slider, status, panels] = ["input", "[role=status]", ".charts"].map((s) => root.querySelector(s));
  const [back, next] = root.querySelectorAll("button");
  const [LEFT, RIGHT, TOP, BOTTOM] = [78, 445, 48, 225];
  const LOOKS = [{ r: 3, fill: "#0072B2" }, { r: 5.5, fill: "none", stroke: "#D55E00", "stroke-width": 1.6 }];

  function add(parent, name, attributes, text = "") {
    const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", name));
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    element.textContent = text;
    return element;
  }

  const label = (n) => (n && (Math.abs(n) < 1e-3 || Math.abs(n) >= 1e6) ? Number(n.toPrecision(3)).toExponential() : String(Number(n.toPrecision(4))));

  // Round ticks that enclose the values, and where a value lies between two ends of the picture.
  function axis(values, from, to, { log = false, whole = false } = {}) {
    const scaled = log ? values.map(Math.log10) : [0, ...values];
    const [least, most] = [Math.min(...scaled), Math.max(...scaled)];
    const rough = Math.max((most - least || 1) / 5, log || whole ? 1 : 0);
    const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((n) => n >= rough);
    const first = Math.floor(least / step);
    const count = Math.max(1, Math.ceil(most / step) - first);
    const ticks = Array.from({ length: count + 1 }, (_, n) => (first + n) * step);
    const at = (value) => from + ((to - from) * ((log ? Math.log10(value) : value) / step - first)) / count;
    return { at, ticks: ticks.map((tick) => (log ? 10 ** tick : tick)).map((tick) => [at(tick), label(tick)]) };
  }

  function names(ids) {
    const at = (id, place) => LEFT + ((RIGHT - LEFT) * (place + 0.5)) / ids.length;
    const ticks = ids.map((id, place) => [at(id, place), id.length > 11 ? `…${id.slice(-10)}` : id]);
    return { at, ticks: ticks.filter((_, place) => place % Math.ceil(ids.length / 4) === 0) };
  }

  function drawChart(chart) {
    const figure = panels.appendChild(document.createElement("figure"));
    const svg = add(figure, "svg", { viewBox: "0 0 460 270", role: "img", "aria-label": chart.title, "font-size": 13, "text-anchor": "middle" });
    const xs = chart.series.flatMap((series) => series.x);
    const named = typeof xs[0] === "string";
    const x = named ? names(chart.series[0].x) : axis(xs, LEFT, RIGHT, { whole: xs.every(Number.isInteger) });
    const y = axis(chart.series.flatMap((series) => series.y), BOTTOM, TOP, { log: chart.log_y });
    add(svg, "text", { x: LEFT, y: 16, "font-size": 15, "font-weight": "bold", "text-anchor": "start" }, chart.title);
    add(svg, "text", { x: (LEFT + RIGHT) / 2, y: 263 }, chart.x_label);
    add(svg, "text", { transform: `translate(13 ${(TOP + BOTTOM) / 2}) rotate(-90)` }, chart.y_label);
    for (const [place, text] of x.ticks) add(svg, "text", { x: place, y: BOTTOM + 20 }, text);
    for (const [place, text] of y.ticks) {
      add(svg, "path", { d: `M${LEFT} ${place}H${RIGHT}`, stroke: "#e4e4e4" });
      add(svg, "text", { x: LEFT - 8, y: place + 4, "text-anchor": "end" }, text);
    }
    chart.series.forEach((series, number) => {
      const points = series.x.map((value, place) => [x.at(value, place), y.at(series.y[place])]);
      if (!named) add(svg, "polyline", { points: points.join(" "), fill: "none", stroke: LOOKS[0].fill });
      points.forEach(([cx, cy], place) => {
        add(add(svg, "circle", { cx, cy, ...LOOKS[number] }), "title", {}, `${series.x[place]}: ${series.y[place]}`);
      });
      if (series.label) {
        add(svg, "circle", { cx: LEFT + 6 + 110 * number, cy: 31, ...LOOKS[number] });
        add(svg, "text", { x: LEFT + 16 + 110 * number, y: 35, "text-anchor": "start" }, series.label);
      }
    });
  }

  function show(place) {
    slider.value = place;
    const step = steps[slider.valueAsNumber];
    status.textContent = step.caption;
    slider.setAttribute("aria-valuetext", step.caption);
    [back.disabled, next.disabled] = [step === steps[0], step === steps.at(-1)];
    panels.replaceChildren();
    step.charts.forEach(drawChart);
  }

  slider.addEventListener("input", () => show(slider.valueAsNumber));
  back.addEventListener("click", () => show(slider.valueAsNumber - 1));
  next.addEventListener("click", () => show(slider.valueAsNumber + 1));
  show(0);
})();
