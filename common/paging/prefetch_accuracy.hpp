#pragma once

#include <array>
#include <cstdint>

namespace mpager {

// The measured chance that a page is used soon, given how long its stream had run and how far
// ahead of the stream it was read. Both are kept by octave.
class PrefetchAccuracy {
 public:
  static constexpr uint32_t kGreatestDepth = 1024;
  static constexpr uint32_t kRunOctaves = 10;
  static constexpr uint32_t kDistanceOctaves = 11;

  PrefetchAccuracy();

  static uint8_t cell(uint32_t run, uint32_t distance);
  void record(uint8_t cell, bool used);

  // How many steps ahead of a stream the chance stays above `threshold`. Now and then it answers
  // with one octave more, so that chances which were low are measured again.
  uint32_t depth(uint32_t run, float threshold);

 private:
  struct Row {
    std::array<float, kDistanceOctaves> chance{};
    uint32_t since_trial = 0;
  };
  std::array<Row, kRunOctaves> rows_;
};

}  // namespace mpager
