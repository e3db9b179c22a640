// Numbers as text, and where to put them on an axis.
/* exported formatBriefly, formatFully, logarithmicTicks, byteTicks */
"use strict";

/** @type {Partial<Record<Unit, {base: number, suffixes: string[]}>>} */
const PREFIXED_UNITS = {
  count: { base: 1000, suffixes: ["", "k", "M", "G", "T"] },
  bytes: { base: 1024, suffixes: [" B", " KiB", " MiB", " GiB", " TiB"] },
  nanoseconds: { base: 1000, suffixes: [" ns", " µs", " ms", " s"] },
};

/** @type {(value: number, digits: number) => string} */
const rounded = (value, digits) => value.toLocaleString("en", { maximumSignificantDigits: digits });

/** @type {(value: number, unit: Unit, digits?: number) => string} */
function formatBriefly(value, unit, digits = 4) {
  const prefixed = PREFIXED_UNITS[unit];
  if (!prefixed) {
    const suffix = unit === "share" ? "%" : unit === "factor" ? "×" : " s";
    return rounded(unit === "share" ? 100 * value : value, digits) + suffix;
  }
  let step = 0;
  while (step + 1 < prefixed.suffixes.length && value >= prefixed.base ** (step + 1)) {
    ++step;
  }
  return value === 0 ? "0" : rounded(value / prefixed.base ** step, digits) + prefixed.suffixes[step];
}

/** @type {(value: Value, unit: Unit) => string} */
function formatFully(value, unit) {
  if (typeof value !== "number") {
    return value ?? "–";
  }
  switch (unit) {
    case "share":
      return value > 0 && value < 0.001 ? formatBriefly(value, unit, 2) : `${(100 * value).toFixed(2)}%`;
    case "factor":
      return `${value.toFixed(value < 10 ? 3 : 1)}×`;
    case "count":
    case "text":
      return value >= 1000 ? Math.round(value).toLocaleString("en") : rounded(value, 3);
    default:
      return formatBriefly(value, unit, 3);
  }
}

/**
 * The densest round values that leave room for their labels; none if the range is too narrow.
 * @type {(min: number, max: number, unit: Unit, most: number) => number[]}
 */
function logarithmicTicks(min, max, unit, most) {
  const base = unit === "bytes" ? 2 : 10;
  const patterns = unit === "bytes" ? [[1]] : [[1, 1.5, 2, 3, 4, 5, 7], [1, 2, 5], [1, 3], [1]];
  /** @type {number[]} */
  let ticks = [];
  for (const pattern of patterns) {
    ticks = [];
    for (let power = Math.floor(Math.log(min) / Math.log(base)); base ** power <= max; ++power) {
      ticks.push(...pattern.map((factor) => factor * base ** power));
    }
    ticks = ticks.filter((tick) => tick >= min * (1 - 1e-9) && tick <= max * (1 + 1e-9));
    if (ticks.length <= most) {
      return ticks.length >= 3 ? ticks : [];
    }
  }
  const stride = Math.ceil(ticks.length / most);
  return ticks.filter((_, index) => (ticks.length - 1 - index) % stride === 0);
}

/** @type {(min: number, max: number, most: number) => number[]} */
function byteTicks(min, max, most) {
  const step = 2 ** Math.ceil(Math.log2(Math.max(1, (max - min) / most)));
  const ticks = [];
  for (let tick = Math.ceil(min / step) * step; tick <= max; tick += step) {
    ticks.push(tick);
  }
  return ticks;
}
