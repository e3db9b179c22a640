#include "sim/output/trace_picture.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace mpager::sim {

report::Figure picture_of(const TraceSummary& trace) {
  constexpr uint64_t kMostColumns = 512;
  constexpr uint64_t kMostRows = 160;
  // Ranks rather than ids, which would leave most of an address space blank.
  std::vector<uint64_t> ids = trace.sample_ids;
  std::ranges::sort(ids);
  ids.erase(std::unique(ids.begin(), ids.end()), ids.end());
  const uint64_t rows = std::min<uint64_t>(kMostRows, ids.size());
  const uint64_t columns = std::min(kMostColumns, trace.requests);
  std::vector<uint64_t> counts(rows * columns);
  for (size_t at = 0; at < trace.sample.size(); ++at) {
    const uint64_t rank = std::ranges::lower_bound(ids, trace.sample_ids[at]) - ids.begin();
    ++counts[rank * rows / ids.size() * columns + trace.sample[at].time * columns / trace.requests];
  }
  const bool is_whole = trace.sample.size() == trace.requests;
  return {
      .kind = report::Figure::Kind::kPicture,
      .title = "Pages over time",
      .note = fmt::format(
          "{}. A scan is a slope, a loop a row of slopes, and a hot set a band.",
          is_whole ? "Every request"
                   : fmt::format("One request in {}, at random",
                                 (trace.requests + trace.sample.size() / 2) / trace.sample.size())),
      .x = {"request"},
      .y = {is_whole ? "pages, in order of id" : "sampled pages, in order of id"},
      .picture = {.columns = static_cast<uint32_t>(columns),
                  .counts = std::move(counts),
                  .extent = {static_cast<double>(trace.requests), static_cast<double>(ids.size())}},
      .is_wide = true};
}

}  // namespace mpager::sim
