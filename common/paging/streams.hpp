#pragma once

#include <array>
#include <cstdint>

namespace mpager {

// Numbers that move by a steady stride. All arithmetic on them wraps.
struct Stream {
  uint64_t head = 0;   // the furthest number seen
  int32_t stride = 1;  // a guess while run is 0
  uint32_t run = 0;    // numbers seen after the first
  uint32_t ahead = 0;  // steps beyond the head that have been wished for
  uint32_t seen_at = 0;
  uint16_t last_steps = 0;  // the length of the latest move
  uint16_t repeats = 0;     // moves of that length just before it

  uint64_t at(int64_t steps) const { return head + static_cast<uint64_t>(steps * stride); }
};

// Sorts a sequence of numbers into interleaved streams.
class Streams {
 public:
  enum class Strides : uint8_t { kForwardByOne, kAny };

  explicit Streams(Strides strides) : strides_(strides) {}

  // The stream that `number` continues, or else a new one that starts there.
  Stream& follow(uint64_t number);
  // Call after changing a stream's `ahead`.
  void watch(const Stream& stream);
  // The streams that have run for a while and moved lately; at least 1.
  uint32_t busy() const { return busy_; }

 private:
  static constexpr uint32_t kStreams = 64;
  static constexpr uint32_t kRecent = 8;

  Stream* continued_by(uint64_t number);
  bool advance(Stream& stream, uint64_t number) const;
  Stream& start(uint64_t number);
  int32_t wide_stride_to(uint64_t number) const;
  void count_busy();

  Strides strides_;
  uint32_t time_ = 0;
  uint32_t busy_ = 1;
  uint32_t hand_ = 0;
  // The low bits of the numbers that each stream could accept, laid out for a vectorised search.
  std::array<uint32_t, kStreams> lowest_{};
  std::array<uint32_t, kStreams> width_{};
  std::array<Stream, kStreams> streams_;
  // The low bits of the numbers that most recently started a stream.
  std::array<uint32_t, kRecent> starts_{};
  uint32_t start_count_ = 0;
};

}  // namespace mpager
