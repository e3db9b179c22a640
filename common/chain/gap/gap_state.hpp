// The states of the gap chain. A gap is the time from when the host starts to watch a page to the
// page's next request; time counts the requests that the host observes.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

namespace mpager::chain {

inline constexpr uint32_t kClassesPerOctave = 4;
inline constexpr uint32_t kGapClasses = 120;
inline constexpr uint32_t kLongestGap = (1U << 31) - 1;

// Where an age falls on the logarithmic scale of gap classes. The bits of a float are such a scale.
class GapPosition {
 public:
  constexpr explicit GapPosition(uint32_t age)
      : bits_(std::bit_cast<uint32_t>(static_cast<float>(std::min(age, kLongestGap) + kShift)) -
              kOrigin) {}

  constexpr uint32_t gap_class() const { return bits_ >> kFractionBits; }
  // How much of its class lies below it.
  constexpr float fraction() const { return static_cast<float>(bits_ % kClassSpan) / kClassSpan; }
  float octaves() const { return static_cast<float>(bits_) / (kClassSpan * kClassesPerOctave); }

  static constexpr uint32_t start_of(uint32_t gap_class) {
    return (kClassesPerOctave + gap_class % kClassesPerOctave) * width_of(gap_class) - kShift;
  }
  static constexpr uint32_t width_of(uint32_t gap_class) {
    return 1U << (gap_class / kClassesPerOctave);
  }

 private:
  static constexpr uint32_t kShift = kClassesPerOctave;  // makes the first classes one tick wide
  static constexpr uint32_t kOrigin = std::bit_cast<uint32_t>(float{kShift});
  static constexpr uint32_t kFractionBits = 21;
  static constexpr uint32_t kClassSpan = 1U << kFractionBits;

  uint32_t bits_;
};

// A page is in one state of each view. The states of a view form families, on whose evidence a rare
// state leans: the last gap, refined by the number of uses, and the mean of the earlier gaps,
// refined by the latest of them.
inline constexpr uint32_t kGapViews = 2;
inline constexpr uint32_t kGapFamilies = 32;
inline constexpr uint32_t kFamilySize = 32;
inline constexpr uint32_t kGapStates = kGapFamilies * kFamilySize;
using GapStates = std::array<uint16_t, kGapViews>;

// All that is kept of a page, resident or not. Zero bytes are a page never seen.
struct GapRecord {
  static constexpr uint32_t kMostUses = 63;

  uint32_t since;  // the time of its latest request or parking
  // Gaps are held as their class or octave plus one, and 0 is "none yet".
  uint8_t last;
  uint8_t mean;  // of those before the last
  uint8_t earlier_octave : 5;
  bool watched : 1;  // a gap is open
  bool offered : 1;  // it is resident and may be evicted
  bool listed : 1;   // see CandidateSampler
  uint8_t uses : 6;
  bool foreseen : 1;  // its latest miss was covered by reading ahead
  bool ahead : 1;     // it was read ahead, and is spared for a while

  uint32_t age(uint32_t now) const { return std::min(now - since, kLongestGap); }

  GapStates states() const {
    const uint32_t use_class = kUseClasses[uses];
    return {static_cast<uint16_t>(octave(last) * kFamilySize + use_class),
            static_cast<uint16_t>(octave(mean) * kFamilySize + earlier_octave)};
  }

  void count_use() { uses += uses < kMostUses ? 1 : 0; }

  void end_gap(uint32_t gap) {
    mean = kNextMeans[mean][last];
    earlier_octave = octave(last);
    last = GapPosition(gap).gap_class() + 1;
    count_use();
  }

 private:
  // Exact up to 3, then by octave.
  static constexpr std::array<uint8_t, kMostUses + 1> kUseClasses = [] {
    std::array<uint8_t, kMostUses + 1> classes{};
    for (uint32_t count = 0; count <= kMostUses; ++count) {
      classes[count] = count < 4 ? count : 1 + std::bit_width(count);
    }
    return classes;
  }();

  static uint32_t octave(uint32_t class_plus_one) {
    return (class_plus_one + kClassesPerOctave - 1) / kClassesPerOctave;
  }

  // By the mean and the last gap: the mean, moved a quarter of the way towards that gap.
  using MeanTable = std::array<std::array<uint8_t, 128>, 128>;
  static const MeanTable kNextMeans;
};
static_assert(sizeof(GapRecord) == 8);

}  // namespace mpager::chain
