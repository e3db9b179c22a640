#include "common/paging/streams.hpp"

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <cstring>

namespace mpager {
namespace {

// Resident pages are not reported, so a stream may skip a few steps, and more once it has run.
constexpr uint32_t kSlack = 3;
constexpr uint32_t kEarnedSlack = 8;
constexpr int64_t kWidestStride = 1 << 16;
// A stream that keeps skipping the same number of steps has a wider stride than was thought.
constexpr uint32_t kRepeatsToWiden = 2;
// Random numbers land near a stream sooner or later, so a long skip after a long wait counts
// against it. This bounds their product.
constexpr uint32_t kLuckyMove = 64;
constexpr uint32_t kLongestRun = 512;
constexpr uint32_t kBusyRun = 4;
constexpr uint32_t kBusyPeriod = 256;

uint32_t reach(const Stream& stream) {
  return stream.ahead + kSlack + std::min(stream.run, kEarnedSlack);
}

}  // namespace

Stream& Streams::follow(uint64_t number) {
  if (++time_ % (kBusyPeriod / 4) == 0) {
    count_busy();
  }
  Stream* found = continued_by(number);
  Stream& stream = found != nullptr ? *found : start(number);
  stream.seen_at = time_;
  watch(stream);
  return stream;
}

void Streams::watch(const Stream& stream) {
  const size_t index = &stream - streams_.data();
  const int64_t forward = reach(stream);
  const int64_t back = kSlack;
  lowest_[index] = static_cast<uint32_t>(stream.at(stream.stride > 0 ? -back : forward));
  width_[index] = (forward + back) * std::abs(stream.stride) + 1;
}

Stream* Streams::continued_by(uint64_t number) {
  std::array<uint8_t, kStreams> near;
  for (uint32_t index = 0; index < kStreams; ++index) {
    near[index] = static_cast<uint32_t>(number) - lowest_[index] < width_[index] ? 1 : 0;
  }
  Stream* best = nullptr;
  Stream moved;
  for (uint32_t first = 0; first < kStreams; first += sizeof(uint64_t)) {
    uint64_t flags = 0;
    std::memcpy(&flags, &near[first], sizeof flags);
    for (; flags != 0; flags &= flags - 1) {
      Stream& stream = streams_[first + std::countr_zero(flags) / 8];
      Stream trial = stream;
      if ((best == nullptr || stream.run > best->run) && advance(trial, number)) {
        best = &stream;
        moved = trial;
      }
    }
  }
  if (best != nullptr) {
    *best = moved;
  }
  return best;
}

bool Streams::advance(Stream& stream, uint64_t number) const {
  const auto offset = static_cast<int64_t>(number - stream.head);
  if (offset != static_cast<int32_t>(offset) || offset == INT32_MIN) {
    return false;
  }
  if (stream.run == 0 && offset < 0 && strides_ == Strides::kAny) {
    stream.stride = -1;
    stream.ahead = 0;
  }
  const int32_t steps = static_cast<int32_t>(offset) / stream.stride;
  if (stream.at(steps) != number || steps > static_cast<int32_t>(reach(stream))) {
    return false;
  }
  if (steps > 0) {
    stream.head = number;
    stream.ahead -= std::min<uint32_t>(stream.ahead, steps);
    const bool may_be_luck =
        static_cast<uint64_t>(steps - 1) * (time_ - stream.seen_at) > kLuckyMove;
    stream.run = may_be_luck ? stream.run / 2 : std::min(stream.run + 1, kLongestRun);
    stream.repeats = steps > 1 && steps == stream.last_steps ? stream.repeats + 1 : 0;
    stream.last_steps = steps;
    if (stream.repeats == kRepeatsToWiden && strides_ == Strides::kAny &&
        std::abs(offset) <= kWidestStride) {
      stream = {.head = number, .stride = static_cast<int32_t>(offset), .run = kRepeatsToWiden};
    }
  }
  return true;
}

Stream& Streams::start(uint64_t number) {
  // A stream is spared for a time that grows with its run, so strays replace one another.
  const auto spared = [&](const Stream& stream) {
    return time_ - stream.seen_at < 2 * kStreams * std::min(stream.run, 16U);
  };
  uint32_t tries = 0;
  do {
    hand_ = (hand_ + 1) % kStreams;
  } while (spared(streams_[hand_]) && ++tries < kStreams);

  Stream& stream = streams_[hand_];
  stream = {.head = number};
  if (strides_ == Strides::kAny) {
    if (const int32_t stride = wide_stride_to(number); stride != 0) {
      stream.stride = stride;
      stream.run = 1;
    }
    starts_[start_count_++ % kRecent] = static_cast<uint32_t>(number);
  }
  return stream;
}

int32_t Streams::wide_stride_to(uint64_t number) const {
  for (const uint32_t middle : starts_) {
    const auto stride = static_cast<int32_t>(static_cast<uint32_t>(number) - middle);
    uint32_t matches = 0;
    for (const uint32_t first : starts_) {
      matches += first == middle - stride ? 1 : 0;
    }
    if (matches != 0 && stride != 0 && stride >= -kWidestStride && stride <= kWidestStride) {
      return stride;
    }
  }
  return 0;
}

void Streams::count_busy() {
  busy_ =
      std::max<uint32_t>(1, std::ranges::count_if(streams_, [&](const Stream& stream) {
                           return stream.run >= kBusyRun && time_ - stream.seen_at < kBusyPeriod;
                         }));
}

}  // namespace mpager
