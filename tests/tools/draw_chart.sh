#!/usr/bin/env bash
# Usage: draw_chart.sh docs/benchmarks.md >docs/fault-cost.svg
# Draws the README's chart from the page's first table of figures, so that they stand once.
set -euo pipefail
export LC_ALL=C

awk -F ' *[|] *' '
function text(x, y, anchor, words) {
  printf "<text x=\"%d\" y=\"%d\" text-anchor=\"%s\">%s</text>\n", x, y, anchor, words
}

function colour(scenario) {
  return scenario ~ /^mpager/ ? "#1f6fb2" : "#9aa3ab"
}

$2 == "scenario" && $3 == "touches/s" { in_table = 1; next }
in_table && !/^[|]/ { exit }
# Zero-filling pages nothing in, so it is no rival.
in_table && $3 ~ /^[0-9]/ && $2 !~ /kernel-minor/ {
  gsub(/`/, "", $2)
  gsub(/,/, "", $3)
  names[++count] = ($2 ~ /^(run|region)/ ? "mpager " : "") $2
  rates[count] = $3 / 1000
  if (rates[count] > fastest) fastest = rates[count]
}

END {
  if (count == 0) {
    print "draw_chart.sh: the page has no table of touches/s" >"/dev/stderr"
    exit 1
  }
  printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"640\" height=\"%d\"", 48 + 24 * count
  print " font-family=\"sans-serif\" font-size=\"13\" fill=\"#222\">"
  print "<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>"
  text(320, 22, "middle", "Thousand random page touches a second, 256 MiB under a 64 MiB budget")
  for (row = 1; row <= count; row++) {
    top = 14 + 24 * row
    width = 400 * rates[row] / fastest
    text(182, top + 13, "end", names[row])
    printf "<rect x=\"190\" y=\"%d\" width=\"%d\" height=\"17\" fill=\"%s\"/>\n",
      top, width, colour(names[row])
    text(196 + width, top + 13, "start", sprintf("%.0f", rates[row]))
  }
  print "</svg>"
}' "${1:?usage: draw_chart.sh docs/benchmarks.md}"
