// Runs at the end of a report, visits each section as a reader would, and replaces the document
// with what it saw.
"use strict";

/** @type {(canvas: HTMLCanvasElement) => number} */
function colouredPixels(canvas) {
  const pixels = canvas.getContext("2d")?.getImageData(0, 0, canvas.width, canvas.height).data ?? [];
  let count = 0;
  for (let at = 0; at < pixels.length; at += 4) {
    const parts = [pixels[at], pixels[at + 1], pixels[at + 2]];
    count += Number(pixels[at + 3] > 200 && Math.max(...parts) - Math.min(...parts) > 60);
  }
  return count;
}

/** @param {HTMLElement} figure */
function inspectFigure(figure) {
  const canvas = figure.getElementsByTagName("canvas")[0];
  const series = () => Chart.getChart(canvas)?.data.datasets
    .filter(({ hidden }) => !hidden).map(({ label, data }) => ({ label, data }));
  const seen = { coloured: colouredPixels(canvas), series: series() };
  const select = figure.querySelector("select");
  if (select) {
    select.selectedIndex = select.length - 1;
    select.dispatchEvent(new Event("change"));
  }
  const lastView = series();
  figure.querySelector("button")?.click();
  return [figure.querySelector("h3")?.textContent, { ...seen, lastView, afterClick: series() }];
}

function inspectSection() {
  const rows = () => [...document.querySelectorAll("tbody tr")].map(
    (row) => [...row.children].map((cell) => cell.textContent));
  const seen = {
    text: document.body.innerText,
    figures: Object.fromEntries([...document.querySelectorAll("figure")].map(inspectFigure)),
    foreign: document.querySelectorAll("img, b, iframe, link").length + document.scripts.length,
    rows: rows(),
  };
  [...document.querySelectorAll("th")].pop()?.click();
  return { ...seen, sortedRows: rows() };
}

const sectionsSeen = [inspectSection()];
for (const link of [...document.querySelectorAll("nav a")].slice(1)) {
  history.replaceState(null, "", link.getAttribute("href"));
  window.dispatchEvent(new Event("hashchange"));
  sectionsSeen.push(inspectSection());
}
document.documentElement.textContent =
  `seen:${JSON.stringify(sectionsSeen).replace(/[<>&\u00a0]/g, (letter) =>
    `\\u${letter.charCodeAt(0).toString(16).padStart(4, "0")}`)}:seen`;
