// Turns figures into Chart.js charts.
/* exported drawChart, appearanceOf, resetColours */
"use strict";

const COLOURS = ["#2f7ed8", "#e8710a", "#1a9e6e", "#d6336c", "#8b5fd6",
                 "#17a8bd", "#c4a50a", "#a0623a", "#e377c2", "#7aa625"];
const DASHES = [[], [8, 3], [2, 3], [10, 3, 2, 3]];
const PICTURE_RAMP = [[158, 202, 235], [47, 126, 216], [116, 52, 160], [214, 51, 80], [250, 170, 30]];

/** @type {Map<string, number>} */
const seriesNumbers = new Map();

/** @type {(firstNames: string[]) => void} */
function resetColours(firstNames) {
  seriesNumbers.clear();
  new Set(firstNames).forEach((name) => seriesNumbers.set(name, seriesNumbers.size));
}

/** @type {(name: string) => string} */
const themeColour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

/** @type {(series: Series) => {colour: string, dash: number[]}} */
function appearanceOf(series) {
  if (series.style === "reference" || series.style === "guide") {
    return { colour: themeColour("muted"), dash: series.style === "guide" ? [2, 2] : [6, 4] };
  }
  const number = seriesNumbers.get(series.name) ?? seriesNumbers.size;
  seriesNumbers.set(series.name, number);
  return {
    colour: COLOURS[number % COLOURS.length],
    dash: DASHES[Math.floor(number / COLOURS.length) % DASHES.length],
  };
}

/** @type {(name: string) => string} */
const shortened = (name) => (name.length > 32 ? `${name.slice(0, 12)}…${name.slice(-19)}` : name);

/** @param {Axis} axis */
function scaleOf(axis) {
  return {
    type: /** @type {"linear"} */ (axis.logarithmic ? "logarithmic" : "linear"),
    title: { display: axis.title !== "", text: axis.title },
    grid: { color: themeColour("grid"), borderColor: themeColour("line") },
    ticks: {
      maxRotation: 0,
      maxTicksLimit: 9,
      includeBounds: false,
      callback: (/** @type {number | string} */ value) => formatBriefly(Number(value), axis.unit),
    },
    afterBuildTicks: (/** @type {Scale} */ scale) => {
      const most = scale.isHorizontal() ? Math.max(4, Math.floor(scale.maxWidth / 70)) : 8;
      const values = axis.logarithmic ? logarithmicTicks(scale.min, scale.max, axis.unit, most)
        : axis.unit === "bytes" ? byteTicks(scale.min, scale.max, most) : [];
      if (values.length > 1) {
        scale.ticks = values.map((value) => ({ value }));
      }
    },
  };
}

/** @type {(figure: Figure, series: Series[]) => Configuration<"line">} */
function linesOf(figure, series) {
  const datasets = series.map((one) => {
    const { colour, dash } = appearanceOf(one);
    return {
      label: shortened(one.name),
      data: one.points.map(([x, y]) => ({ x, y })),
      borderColor: colour,
      backgroundColor: colour,
      borderDash: dash,
      borderWidth: one.points.length > 80 ? 1.5 : 2,
      pointRadius: ["dots", "scatter"].includes(one.style) || one.points.length === 1 ? 3 : 0,
      showLine: one.style !== "scatter",
      pointHoverRadius: 4,
      clip: 6,
    };
  });
  return {
    type: "line",
    data: { datasets },
    options: {
      interaction: { mode: "nearest", axis: "x", intersect: false },
      scales: {
        x: { ...scaleOf(figure.x), ...rangeOf(series) },
        y: { ...scaleOf(figure.y), suggestedMin: figure.y.logarithmic || figure.y.unit === "factor" ? 1 : 0 },
      },
      plugins: {
        tooltip: {
          itemSort: (one, other) => other.parsed.y - one.parsed.y,
          callbacks: {
            title: ([item]) => `${figure.x.title}: ${formatFully(item.parsed.x, figure.x.unit)}`,
            label: (item) => ` ${item.dataset.label}: ${formatFully(item.parsed.y, figure.y.unit)}`,
          },
        },
      },
    },
  };
}

/** @type {(series: Series[]) => {min?: number, max?: number}} */
function rangeOf(series) {
  const ends = series.flatMap(({ points }) => [...points.slice(0, 1), ...points.slice(-1)]);
  const min = Math.min(...ends.map(([x]) => x));
  const max = Math.max(...ends.map(([x]) => x));
  return min < max ? { min, max } : {};
}

/** @type {(figure: Figure, series: Series[]) => Configuration<"bar">} */
function barsOf(figure, series) {
  const values = series.map(({ points }) => points[0][1]);
  /** @type {import("chart.js").Plugin<"bar">} */
  const valueLabels = {
    id: "valueLabels",
    afterDatasetsDraw(chart) {
      Object.assign(chart.ctx, {
        fillStyle: themeColour("text"),
        font: `12px ${Chart.defaults.font.family}`,
        textAlign: "left",
        textBaseline: "middle",
      });
      chart.getDatasetMeta(0).data.forEach((bar, index) => {
        chart.ctx.fillText(formatFully(values[index], figure.y.unit), bar.x + 6, bar.y);
      });
    },
  };
  return {
    type: "bar",
    data: {
      labels: series.map(({ name }) => shortened(name)),
      datasets: [{
        data: values,
        backgroundColor: series.map((one) => appearanceOf(one).colour),
        borderRadius: 3,
        maxBarThickness: 26,
      }],
    },
    options: {
      indexAxis: "y",
      layout: { padding: { right: 76 } },
      scales: { x: scaleOf(figure.y), y: { grid: { display: false }, ticks: { autoSkip: false } } },
      plugins: { tooltip: { enabled: false } },
    },
    plugins: [valueLabels],
  };
}

/** @type {(picture: Picture) => HTMLCanvasElement} */
function paint({ columns, counts }) {
  const rows = counts.length / columns;
  const image = new ImageData(columns, rows);
  const logOfMost = Math.log(counts.reduce((most, count) => Math.max(most, count), 2));
  counts.forEach((count, index) => {
    if (count > 0) {
      const heat = (Math.log(count) / logOfMost) * (PICTURE_RAMP.length - 1);
      const [cooler, hotter] = [PICTURE_RAMP[Math.floor(heat)], PICTURE_RAMP[Math.ceil(heat)]];
      const colour = cooler.map((part, at) => part + (hotter[at] - part) * (heat % 1));
      const row = rows - 1 - Math.floor(index / columns);
      image.data.set([...colour, 255], 4 * (row * columns + (index % columns)));
    }
  });
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return canvas;
}

/** @type {(figure: Figure) => Configuration<"line">} */
function pictureOf(figure) {
  const painting = paint(figure.picture);
  const frame = (/** @type {Axis} */ axis, /** @type {number} */ max) =>
    ({ ...scaleOf(axis), min: 0, max, grid: { drawOnChartArea: false } });
  const [width, height] = figure.picture.extent;
  return {
    type: "line",
    data: { datasets: [] },
    options: { scales: { x: frame(figure.x, width), y: frame(figure.y, height) } },
    plugins: [{
      id: "picture",
      beforeDatasetsDraw({ ctx, chartArea: area }) {
        // Without smoothing, a picture that shrinks would lose whole rows.
        ctx.imageSmoothingEnabled = area.width < painting.width || area.height < painting.height;
        ctx.drawImage(painting, area.left, area.top, area.width, area.height);
      },
    }],
  };
}

/** @type {(canvas: HTMLCanvasElement, figure: Figure, series: Series[]) => import("chart.js").Chart} */
function drawChart(canvas, figure, series) {
  Object.assign(Chart.defaults, {
    animation: false,
    maintainAspectRatio: false,
    locale: "en",
    color: themeColour("muted"),
  });
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  Chart.defaults.plugins.legend.display = false;
  const configuration = { lines: linesOf, bars: barsOf, picture: pictureOf }[figure.kind];
  return new Chart(canvas, /** @type {Configuration<any>} */ (configuration(figure, series)));
}
