#include "common/report/latency.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>

namespace mpager::report {
namespace {

// These bins are unions of a Histogram's buckets, or else some would hold one more than others.
constexpr double kBinsPerOctave = 4;

double bin_of(double nanoseconds) {
  const double octave = std::floor(std::log2(std::max(nanoseconds, 1.0)));
  const double within = std::max(nanoseconds, 1.0) / std::exp2(octave) - 1;
  return octave * kBinsPerOctave + std::floor(within * kBinsPerOctave);
}

double start_of(double bin) {
  const double octave = std::floor(bin / kBinsPerOctave);
  return std::exp2(octave) * (1 + bin / kBinsPerOctave - octave);
}

Series density_of(const Latencies& latencies, double total) {
  std::map<double, double> counts;
  for (const Point& bucket : latencies.buckets) {
    const double bin = bin_of(bucket.x);
    counts[bin] += bucket.y;
    counts.try_emplace(bin - 1);
    counts.try_emplace(bin + 1);
  }
  Series series{.name = latencies.name};
  for (const auto& [bin, count] : counts) {
    const double width_in_bins = kBinsPerOctave * std::log2(start_of(bin + 1) / start_of(bin));
    series.points.push_back({start_of(bin + 0.5), count / total / width_in_bins});
  }
  return series;
}

Series tail_of(const Latencies& latencies, double total) {
  Series series{.name = latencies.name};
  double left = total;
  for (const Point& bucket : latencies.buckets) {
    series.points.push_back({std::max(bucket.x, 1.0), left / total});
    left -= bucket.y;
  }
  return series;
}

}  // namespace

void add_latency_figures(std::span<const Latencies> all, const std::string& samples,
                         Section& section) {
  View densities;
  View tails;
  for (const Latencies& latencies : all) {
    double total = 0;
    for (const Point& bucket : latencies.buckets) {
      total += bucket.y;
    }
    if (total > 0) {
      densities.series.push_back(density_of(latencies, total));
      tails.series.push_back(tail_of(latencies, total));
    }
  }
  if (tails.series.empty()) {
    return;
  }
  const Axis time{"latency", Unit::kNanoseconds, true};
  section.figures.push_back(
      {.title = "Latency",
       .note = fmt::format("The share of {} in each quarter of an octave.", samples),
       .x = time,
       .y = {"share", Unit::kShare},
       .views = {std::move(densities)}});
  section.figures.push_back(
      {.title = "Latency tail",
       .note = fmt::format("The share of {} that took at least this long.", samples),
       .x = time,
       .y = {"share", Unit::kShare, true},
       .views = {std::move(tails)}});
}

}  // namespace mpager::report
