#include "sim/analysis/measures.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace mpager::sim {

void PhaseCounter::serve(std::span<const uint32_t> pages) {
  for (const uint32_t page : pages) {
    if (page >= phase_of_page_.size()) {
      phase_of_page_.resize(size_t{page} + 1);
    }
    const bool is_unmarked = phase_of_page_[page] != phase_;
    const bool starts_phase = is_unmarked && distinct_ == capacity_;
    if (starts_phase) {
      ++phase_;
      distinct_ = 0;
    }
    if (time_ >= warmup_) {
      phases_.count += starts_phase || time_ == warmup_ ? 1 : 0;
      phases_.new_pages += phase_of_page_[page] < phase_ - 1 ? 1 : 0;
    }
    distinct_ += is_unmarked ? 1 : 0;
    phase_of_page_[page] = phase_;
    ++time_;
  }
}

double standard_error_of_mean(std::span<const double> batch_means) {
  const auto count = static_cast<double>(batch_means.size());
  const double mean = std::accumulate(batch_means.begin(), batch_means.end(), 0.0) / count;
  double squares = 0;
  for (const double each : batch_means) {
    squares += (each - mean) * (each - mean);
  }
  return std::sqrt(squares / (count - 1) / count);
}

std::optional<double> standard_error(const Timeline& timeline, uint64_t requests) {
  const size_t whole_bins = requests / timeline.requests_per_bin;
  if (whole_bins < kBatches) {
    return std::nullopt;
  }
  std::vector<double> means;
  for (size_t batch = 0; batch < kBatches; ++batch) {
    const auto first = timeline.misses.begin() + batch * whole_bins / kBatches;
    const auto end = timeline.misses.begin() + (batch + 1) * whole_bins / kBatches;
    means.push_back(std::accumulate(first, end, 0.0) /
                    static_cast<double>((end - first) * timeline.requests_per_bin));
  }
  return standard_error_of_mean(means);
}

std::optional<double> ratio_of(double amount, double least_amount) {
  if (least_amount == 0) {
    return amount == 0 ? std::optional(1.0) : std::nullopt;
  }
  return amount / least_amount;
}

std::optional<double> loose_ratio(std::span<const MissesAtCapacity> capacities, uint64_t requests,
                                  const MeasureOptions& options) {
  std::vector<double> needs;
  for (const auto& [misses, belady_misses] : capacities) {
    const bool is_negligible = misses <= options.loose_epsilon * static_cast<double>(requests);
    needs.push_back(is_negligible ? 1 : ratio_of(misses, belady_misses).value_or(INFINITY));
  }
  std::ranges::sort(needs, std::greater());
  constexpr double kRounding = 1e-9;
  const auto excused = static_cast<size_t>(options.loose_delta * needs.size() + kRounding);
  const double need = excused < needs.size() ? std::max(needs[excused], 1.0) : 1;
  return std::isfinite(need) ? std::optional(need) : std::nullopt;
}

}  // namespace mpager::sim
