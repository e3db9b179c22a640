#include "common/paging/prefetcher.hpp"

#include <algorithm>
#include <optional>
#include <utility>

namespace mpager {
namespace {

// A wasted read also pushes out a page that may be wanted, so the chance that a page must have to
// be read rises and falls to hold the wasted reads to a share of the needed ones.
constexpr float kWasteAllowed = 0.12;
constexpr float kLowestThreshold = 0.4;
constexpr float kHighestThreshold = 0.9;
constexpr float kThresholdStep = 0.004;
// As parts of the capacity: how much is read ahead, and how long a page may wait for its use.
constexpr double kAheadShare = 0.0625;
constexpr double kWaitShare = 0.1;

constexpr uint32_t kOpenReads = 4096;
constexpr int kNoteBits = 15;
constexpr uint32_t kGreatestReplayDepth = 64;
constexpr uint32_t kLongestRead = 64;

}  // namespace

Prefetcher::Prefetcher(uint64_t capacity)
    : threshold_(kLowestThreshold), open_(kOpenReads), notes_(1 << kNoteBits) {
  wishes_.reserve(PrefetchAccuracy::kGreatestDepth + kGreatestReplayDepth);
  resize(capacity);
}

void Prefetcher::resize(uint64_t capacity) {
  pages_ahead_ = std::clamp<uint64_t>(capacity * kAheadShare, 1, kOpenReads / 2);
  longest_wait_ = std::clamp<uint64_t>(capacity * kWaitShare, 8, kOpenReads);
}

std::span<const Prefetcher::Wish> Prefetcher::on_miss(uint64_t number) {
  expect(number);
  wishes_.clear();
  ++time_;
  threshold_ = std::max(kLowestThreshold, threshold_ - kThresholdStep * kWasteAllowed);
  while (oldest_ != newest_ && time_ - open_[oldest_ % kOpenReads].time > longest_wait_) {
    close(open_[oldest_++ % kOpenReads], false);
  }

  Stream& stream = in_memory_.follow(number);
  const Kind kind = stream.stride == 1 || stream.stride == -1 ? kAdjacent : kWide;
  run_ahead(in_memory_, stream, kind, PrefetchAccuracy::kGreatestDepth);

  if (const std::optional<uint64_t> before = history_.append(number)) {
    Stream& replay = in_history_.follow(*before);
    run_ahead(in_history_, replay, kReplay,
              std::min<uint64_t>(kGreatestReplayDepth, history_.end() - 1 - replay.head));
  }
  return wishes_;
}

std::span<const Prefetcher::Wish> Prefetcher::on_use(uint64_t number, PrefetchSource /*source*/) {
  settle(number, true);
  return on_miss(number);
}

void Prefetcher::on_read(const Wish& wish) {
  if (newest_ - oldest_ == kOpenReads) {
    close(open_[oldest_++ % kOpenReads], false);
  }
  Note& note = notes_[spread(wish.number, kNoteBits)];
  note.open = newest_++ % kOpenReads;
  open_[note.open] = {.number = wish.number, .time = time_, .guess = note.guess, .open = true};
}

void Prefetcher::on_waste(uint64_t number, PrefetchSource /*source*/) {
  settle(number, false);
  threshold_ = std::min(kHighestThreshold, threshold_ + kThresholdStep);
}

void Prefetcher::run_ahead(Streams& streams, Stream& stream, Kind kind, uint32_t limit) {
  const uint32_t fair_share = std::max(2U, pages_ahead_ / streams.busy());
  const uint32_t depth =
      std::min({accuracy_[kind].depth(stream.run, threshold_), fair_share, limit});
  // Neighbours that are read together cost one I/O, so wait until a quarter is missing,
  // or as many as one can carry.
  if (stream.ahead + std::clamp(depth / 4, 1U, kLongestRead) > depth) {
    return;
  }
  while (stream.ahead < depth) {
    const uint64_t next = stream.at(++stream.ahead);
    const Wish wish = kind == kReplay ? Wish{history_.at(next), PrefetchSource::kSuccessor}
                                      : Wish{next, PrefetchSource::kStride};
    notes_[spread(wish.number, kNoteBits)].guess = {
        kind, PrefetchAccuracy::cell(stream.run, stream.ahead)};
    wishes_.push_back(wish);
  }
  streams.watch(stream);
}

void Prefetcher::settle(uint64_t number, bool used) {
  Read& read = open_[notes_[spread(number, kNoteBits)].open];
  if (read.number == number) {
    close(read, used);
  }
}

void Prefetcher::close(Read& read, bool used) {
  if (std::exchange(read.open, false)) {
    accuracy_[read.guess.kind].record(read.guess.cell, used);
  }
}

}  // namespace mpager
