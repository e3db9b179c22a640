// The data of a page, as common/report/page.hpp describes it.

type Unit = "text" | "count" | "share" | "factor" | "bytes" | "nanoseconds" | "seconds";
type Value = string | number | null;

interface Axis {
  title: string;
  unit: Unit;
  logarithmic: boolean;
}

interface Series {
  name: string;
  points: [number, number][];
  style: "line" | "dots" | "scatter" | "reference" | "guide";
}

interface Picture {
  columns: number;
  counts: number[];
  extent: [number, number];
}

interface Figure {
  kind: "lines" | "bars" | "picture";
  title: string;
  note: string;
  x: Axis;
  y: Axis;
  views: { label: string; series: Series[] }[];
  picture: Picture;
  wide: boolean;
}

interface Table {
  title: string;
  columns: Axis[];
  rows: { values: Value[]; unit?: Unit }[];
}

interface Section {
  title: string;
  note: string;
  facts: { label: string; value: Value; unit: Unit }[];
  figures: Figure[];
  tables: Table[];
}

interface Page {
  title: string;
  subtitle: string;
  warnings: string[];
  sections: Section[];
  sharedSeries: string[];
}

declare const Chart: typeof import("chart.js").Chart;
type Configuration<Kind extends import("chart.js").ChartType> =
  import("chart.js").ChartConfiguration<Kind>;
type Scale = import("chart.js").Scale;
