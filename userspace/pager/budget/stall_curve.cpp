#include "userspace/pager/budget/stall_curve.hpp"

#include <algorithm>
#include <cmath>

namespace mpager {
namespace {

constexpr int kSteps = 32;
// Once anything is evicted, pages are parked too, and so they fault a little sooner.
constexpr double kMappedShare = 0.9;

// Of the reuses between two records, those that would fault with so many pages.
double misses_with(double pages, const StallRecord& from, const StallRecord& to) {
  double misses = 0;
  for (size_t step = 1; step < to.reuses.size(); ++step) {
    const double least = MissCurve::distance_at(step - 1);
    const double most = MissCurve::distance_at(step);
    misses += static_cast<double>(to.reuses[step] - from.reuses[step]) *
              std::clamp((most - pages) / (most - least), 0.0, 1.0);
  }
  return misses;
}

}  // namespace

StallCurve StallCurve::predict(const StallRecord& from, const StallRecord& to, Sizes sizes) {
  const auto stall_ns = static_cast<double>(to.stall_ns - from.stall_ns);
  const double work_ns = std::max(1.0, static_cast<double>(to.now_ns - from.now_ns) - stall_ns);
  const uint64_t budget = std::min(sizes.budget, sizes.ample);
  StallCurve curve{{{budget, stall_ns / (stall_ns + work_ns)}}, budget};
  if (budget == sizes.ample) {
    return curve;
  }
  const auto managed = static_cast<double>(sizes.managed);
  const double held = stall_ns > 0 ? (to.page_ns - from.page_ns) / stall_ns : managed;
  const double misses = misses_with(kMappedShare * held, from, to);
  // As the budget grows to the ample one, the pages held uncompressed grow to all there are.
  const auto point_at = [&](double part) {
    const double mapped = kMappedShare * std::lerp(held, managed, part);
    const double left = misses > 0 && part < 1 ? misses_with(mapped, from, to) / misses : 1 - part;
    return Point{budget + static_cast<uint64_t>(part * static_cast<double>(sizes.ample - budget)),
                 left * stall_ns / (left * stall_ns + work_ns)};
  };
  for (int step = 1; step <= kSteps; ++step) {
    const double part = static_cast<double>(step) / kSteps;
    const Point point = point_at(part);
    if (curve.points.back().share > kTolerableShare && point.share <= kTolerableShare) {
      double enough = part;
      for (int halvings = 1; halvings <= 8; ++halvings) {
        const double stride = std::ldexp(1.0 / kSteps, -halvings);
        enough -= point_at(enough - stride).share <= kTolerableShare ? stride : 0;
      }
      curve.points.push_back(point_at(enough));
      curve.pages_needed = curve.points.back().budget_pages;
    }
    if (point.budget_pages > curve.points.back().budget_pages) {
      curve.points.push_back(point);
    }
  }
  return curve;
}

}  // namespace mpager
