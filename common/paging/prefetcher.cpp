#include "common/paging/prefetcher.hpp"

#include <algorithm>
#include <bit>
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
// A read from RAM takes less than a fault, so a wasted one costs more than a good one saves.
constexpr float kThresholdForRam = 0.93;
constexpr float kMostFileShareForRam = 0.15;
constexpr float kSourcesRemembered = 64;
// As parts of the capacity: how much is read ahead, and how long a page may wait for its use.
constexpr double kAheadShare = 0.0625;
constexpr double kWaitShare = 0.1;

constexpr int kMostOpenBits = 12;
constexpr uint32_t kOpenReads = 1 << kMostOpenBits;
constexpr int kExtraNoteBits = 3;
constexpr uint32_t kGreatestReplayDepth = 64;
constexpr uint32_t kLongestRead = 64;

}  // namespace

Prefetcher::Prefetcher(uint64_t capacity)
    : threshold_(kLowestThreshold),
      open_(Mapping::anonymous(sizeof(Read) << kMostOpenBits)),
      notes_(Mapping::anonymous(sizeof(Note) << (kMostOpenBits + kExtraNoteBits))) {
  wishes_.reserve(PrefetchAccuracy::kGreatestDepth + kGreatestReplayDepth);
  resize(capacity);
}

void Prefetcher::resize(uint64_t capacity) {
  pages_ahead_ = std::clamp<uint64_t>(capacity * kAheadShare, 1, kOpenReads / 2);
  longest_wait_ = std::clamp<uint64_t>(capacity * kWaitShare, 8, kOpenReads);
  if (const int bits = std::clamp<int>(std::bit_width(capacity / 4), 8, kMostOpenBits);
      bits > open_bits_) {
    open_bits_ = bits;
    oldest_ = newest_;
  }
}

void Prefetcher::note_source(bool is_ram) {
  constexpr float kAboveSubnormal = 0.001;
  file_share_ += ((is_ram ? kAboveSubnormal : 1) - file_share_) / kSourcesRemembered;
}

bool Prefetcher::reads_from_ram() const { return file_share_ < kMostFileShareForRam; }

// Reading from RAM ahead of time pays only for pages that can then be mapped without a fault.
uint32_t Prefetcher::trusted_depth(Kind kind, uint32_t run) {
  if (!reads_from_ram()) {
    return accuracy_[kind].depth(run, threshold_);
  }
  return kind == kWide ? 0 : accuracy_[kind].depth(run, kThresholdForRam);
}

uint32_t Prefetcher::lead(Kind kind, uint32_t run) {
  return std::min(trusted_depth(kind, run), std::max(2U, pages_ahead_ / 2));
}

Prefetcher::Note& Prefetcher::note_of(uint64_t number) const {
  return reinterpret_cast<Note*>(notes_.data())[spread(number, open_bits_ + kExtraNoteBits)];
}

Prefetcher::Read& Prefetcher::read_at(uint32_t position) const {
  return reinterpret_cast<Read*>(open_.data())[position & ((1U << open_bits_) - 1)];
}

std::span<const uint64_t> Prefetcher::on_miss(uint64_t number) {
  expect(number);
  wishes_.clear();
  ++time_;
  threshold_ = std::max(kLowestThreshold, threshold_ - kThresholdStep * kWasteAllowed);
  while (oldest_ != newest_ && time_ - read_at(oldest_).time > longest_wait_) {
    close(read_at(oldest_++), false);
  }

  Stream& stream = in_memory_.follow(number);
  const Kind kind = stream.stride == 1 || stream.stride == -1 ? kAdjacent : kWide;
  run_ahead(in_memory_, stream, kind, PrefetchAccuracy::kGreatestDepth);

  if (const std::optional<uint64_t> before =
          reads_from_ram() ? std::nullopt : history_.append(number)) {
    Stream& replay = in_history_.follow(*before);
    run_ahead(in_history_, replay, kReplay,
              std::min<uint64_t>(kGreatestReplayDepth, history_.end() - 1 - replay.head));
  }
  return wishes_;
}

std::span<const uint64_t> Prefetcher::on_use(uint64_t number, bool is_sure) {
  Read& read = read_at(note_of(number).open);
  read.open &= is_sure || read.number != number;
  settle(number, true);
  return on_miss(number);
}

void Prefetcher::on_read(uint64_t number, std::optional<Guess> guess) {
  if (newest_ - oldest_ == 1U << open_bits_) {
    close(read_at(oldest_++), false);
  }
  Note& note = note_of(number);
  note.open = newest_++ % kOpenReads;
  read_at(note.open) = {
      .number = number, .time = time_, .guess = guess.value_or(note.guess), .open = true};
}

void Prefetcher::on_waste(uint64_t number) {
  settle(number, false);
  threshold_ = std::min(kHighestThreshold, threshold_ + kThresholdStep);
}

void Prefetcher::run_ahead(Streams& streams, Stream& stream, Kind kind, uint32_t limit) {
  const uint32_t fair_share = std::max(2U, pages_ahead_ / streams.busy());
  const uint32_t depth = std::min({trusted_depth(kind, stream.run), fair_share, limit});
  // Neighbours that are read together cost one I/O, so wait until a quarter is missing,
  // or as many as one can carry.
  if (stream.ahead + std::clamp(depth / 4, 1U, kLongestRead) > depth) {
    return;
  }
  while (stream.ahead < depth) {
    const uint64_t next = stream.at(++stream.ahead);
    const uint64_t wish = kind == kReplay ? history_.at(next) : next;
    note_of(wish).guess = guess(kind, stream.run, stream.ahead);
    wishes_.push_back(wish);
  }
  streams.watch(stream);
}

void Prefetcher::settle(uint64_t number, bool used) {
  Read& read = read_at(note_of(number).open);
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
