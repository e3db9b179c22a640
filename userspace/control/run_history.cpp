#include "userspace/control/run_history.hpp"

#include <algorithm>

namespace mpager {
namespace {

constexpr double kRecentSeconds = 4;
constexpr double kRecentInterval = 0.5;

}  // namespace

void RunHistory::offer(const Sample& sample) {
  const double seconds = sample.seconds - last_.seconds;
  native_byte_seconds_ += seconds * static_cast<double>(last_.native_bytes());
  total_byte_seconds_ += seconds * static_cast<double>(last_.total_bytes());
  peak_native_bytes_ = std::max(peak_native_bytes_, sample.native_bytes());
  if (seconds > kRecentSeconds) {
    recent_ = {last_};
  }
  last_ = sample;

  if (recent_.empty() || sample.seconds - recent_.back().seconds >= kRecentInterval) {
    recent_.push_back(sample);
  }
  while (recent_.size() > 1 && sample.seconds - recent_[1].seconds >= kRecentSeconds) {
    recent_.pop_front();
  }

  if (!samples_.empty() && sample.seconds - samples_.back().seconds < interval_) {
    return;
  }
  samples_.push_back(sample);
  if (samples_.size() == kMostSamples) {
    for (size_t kept = 0; kept < kMostSamples / 2; ++kept) {
      samples_[kept] = samples_[2 * kept];
    }
    samples_.resize(kMostSamples / 2);
    interval_ = sample.seconds / (kMostSamples / 2.0);
  }
}

RunHistory::Summary RunHistory::ending_with(const Sample& now) {
  std::vector<Sample> samples = samples_;
  // A rate over a sliver of time would be noise.
  if (samples.size() > 1 && now.seconds - samples.back().seconds < interval_) {
    samples.pop_back();
  }
  samples.push_back(now);
  offer(now);
  Sample recent = recent_.front();
  recent.seconds = std::max(recent.seconds, now.seconds - kRecentSeconds - 2 * kRecentInterval);
  return {.samples = std::move(samples),
          .recent = recent,
          .mean_native_bytes = static_cast<uint64_t>(native_byte_seconds_ / now.seconds),
          .mean_total_bytes = static_cast<uint64_t>(total_byte_seconds_ / now.seconds),
          .peak_native_bytes = peak_native_bytes_};
}

}  // namespace mpager
