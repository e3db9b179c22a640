// Builds the document from the page's data. Text enters it only as text nodes.
"use strict";

const MOST_TABS = 12;
const BAR_PITCH_PX = 26;

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) {
    made.className = className;
  }
  made.append(...children);
  return made;
}

/** @type {(label: string, choices: string[], chosen: number, choose: (index: number) => void) => HTMLSelectElement} */
function menu(label, choices, chosen, choose) {
  const select = element("select", "", ...choices.map((choice) => element("option", "", choice)));
  select.setAttribute("aria-label", label);
  select.selectedIndex = chosen;
  select.addEventListener("change", () => choose(select.selectedIndex));
  return select;
}

/**
 * A click hides or shows a series, and pointing at one fades the others.
 * @type {(chart: import("chart.js").Chart, series: Series[], hidden: Set<string>) => HTMLElement[]}
 */
function legendOf(chart, series, hidden) {
  const refresh = (/** @type {Series=} */ singledOut) => {
    series.forEach((one, index) => {
      const isFaded = singledOut && one !== singledOut && !hidden.has(singledOut.name);
      const colour = appearanceOf(one).colour + (isFaded ? "28" : "");
      Object.assign(chart.data.datasets[index],
        { borderColor: colour, backgroundColor: colour, hidden: hidden.has(one.name) });
      keys[index].setAttribute("aria-pressed", String(!hidden.has(one.name)));
    });
    chart.update();
  };
  const keys = series.map((one) => {
    const { colour, dash } = appearanceOf(one);
    const swatch = element("span", `swatch ${one.style}`);
    swatch.style.color = colour;
    swatch.style.borderTopStyle = dash.length === 0 ? "solid" : dash[0] < 3 ? "dotted" : "dashed";
    const key = element("button", "", swatch, one.name);
    key.addEventListener("click", () => {
      if (!hidden.delete(one.name)) {
        hidden.add(one.name);
      }
      refresh();
    });
    key.addEventListener("mouseenter", () => refresh(one));
    key.addEventListener("mouseleave", () => refresh());
    return key;
  });
  refresh();
  return keys;
}

/** @type {(picture: Picture) => (HTMLElement | string)[]} */
function rampOf(picture) {
  const ramp = element("span", "ramp");
  ramp.style.background = `linear-gradient(to right, ${PICTURE_RAMP.map((rgb) => `rgb(${rgb})`)})`;
  const most = picture.counts.reduce((largest, count) => Math.max(largest, count), 2);
  return ["1", ramp, `${formatFully(most, "count")} requests in a cell`];
}

/** @type {(figure: Figure, parent: HTMLElement) => void} */
function addFigure(figure, parent) {
  const canvas = element("canvas", "");
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `${figure.title}. ${figure.note}`);
  const plot = element("div", `plot ${figure.kind}`, canvas);
  const legend = element("div", "legend");
  const caption = element("figcaption", "", element("h3", "", figure.title));
  parent.append(element("figure", figure.wide ? "wide" : "", caption,
    element("p", "note", figure.note), plot, legend));

  /** @type {Set<string>} */
  const hidden = new Set();
  const show = (/** @type {number} */ view) => {
    const series = figure.views[view]?.series ?? [];
    if (figure.kind === "bars") {
      plot.style.minHeight = `${series.length * BAR_PITCH_PX + 60}px`;
    }
    Chart.getChart(canvas)?.destroy();
    const chart = drawChart(canvas, figure, series);
    legend.replaceChildren(...(figure.kind === "picture" ? rampOf(figure.picture)
      : figure.kind === "lines" ? legendOf(chart, series, hidden) : []));
  };
  const middle = Math.floor((figure.views.length - 1) / 2);
  if (figure.views.length > 1) {
    const labels = figure.views.map(({ label }) => label);
    caption.append(menu(`View of ${figure.title}`, labels, middle, show));
  } else if (figure.views[0]?.label) {
    caption.append(element("span", "note", figure.views[0].label));
  }
  pendingDrawings.push(() => show(middle));
}

/** @type {(one: Value, other: Value) => number} */
function compare(one, other) {
  return typeof one === "number" && typeof other === "number"
    ? one - other : String(one ?? "").localeCompare(String(other ?? ""));
}

/** @type {(table: Table) => HTMLElement} */
function tableOf({ title, columns, rows }) {
  const alignment = columns.map(({ unit }) => (unit === "text" ? "" : "number"));
  const body = element("tbody", "");
  const fill = () => body.replaceChildren(...rows.map((row) => element("tr", "", ...row.values.map(
    (value, at) => element("td", alignment[at], formatFully(value, row.unit ?? columns[at].unit))))));
  const heads = columns.map((column, at) => {
    const head = element("th", alignment[at], element("button", "", column.title));
    head.addEventListener("click", () => {
      const direction = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", direction === 1 ? "ascending" : "descending");
      rows.sort((one, other) => direction * compare(one.values[at], other.values[at]));
      fill();
    });
    return head;
  });
  fill();
  const table = element("table", "", element("thead", "", element("tr", "", ...heads)), body);
  return element("section", columns.length > 2 ? "card wide" : "card", element("h3", "", title),
    element("div", "scroller", table));
}

/**
 * Charts measure their boxes, so they are drawn once the whole section is laid out.
 * @type {(() => void)[]}
 */
const pendingDrawings = [];

/** @type {(section: Section, main: HTMLElement) => void} */
function showSection(section, main) {
  main.querySelectorAll("canvas").forEach((canvas) => Chart.getChart(canvas)?.destroy());
  const facts = element("dl", "facts", ...section.facts.map(({ label, value, unit }) =>
    element("div", "", element("dt", "", label), element("dd", "", formatFully(value, unit)))));
  const grid = element("div", "grid");
  main.replaceChildren(element("h2", "", section.title), element("p", "subtitle", section.note), facts, grid);
  section.figures.forEach((figure) => addFigure(figure, grid));
  grid.append(...section.tables.map(tableOf));
  pendingDrawings.splice(0).forEach((draw) => draw());
}

/** @type {(sections: Section[], current: number) => HTMLElement[]} */
function navigationOf(sections, current) {
  const titles = sections.map(({ title }) => title);
  if (sections.length > MOST_TABS) {
    return [menu("Section", titles, current, (index) => location.assign(`#${index + 1}`))];
  }
  return sections.length < 2 ? [] : titles.map((title, index) => {
    const link = element("a", "", shortened(title.slice(title.lastIndexOf("/") + 1)));
    link.href = `#${index + 1}`;
    link.title = title;
    link.setAttribute("aria-current", String(index === current));
    return link;
  });
}

/** @type {(page: Page) => void} */
function showPage(page) {
  const navigation = element("nav", "");
  const main = element("main", "");
  document.title = `${page.title}: ${page.subtitle}`;
  document.body.prepend(
    element("header", "", element("h1", "", page.title), element("p", "subtitle", page.subtitle),
      ...page.warnings.map((warning) => element("p", "warning", warning)), navigation),
    main,
    element("footer", "", `Made by mpager. Drawn with Chart.js ${Chart.version} (MIT licence).`));
  const refresh = () => {
    const named = Number(location.hash.slice(1)) - 1;
    const current = page.sections[named] ? named : 0;
    navigation.replaceChildren(...navigationOf(page.sections, current));
    if (page.sections.length > 0) {
      resetColours(page.sharedSeries);
      showSection(page.sections[current], main);
    }
  };
  window.addEventListener("hashchange", refresh);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", refresh);
  refresh();
}

showPage(JSON.parse(document.getElementById("data")?.textContent ?? ""));
