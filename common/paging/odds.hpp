#pragma once

#include <array>
#include <cstdint>

namespace mpager {

// The measured chance that a page is used soon, given how long its stream had run and how far
// ahead of the stream it was read. Both are kept by octave.
class Odds {
 public:
  static constexpr uint32_t kGreatestDepth = 256;
  static constexpr uint32_t kRunOctaves = 10;
  static constexpr uint32_t kDistanceOctaves = 9;
  static constexpr uint32_t kCells = kRunOctaves * kDistanceOctaves;

  // Until it is measured, a stream is trusted once it has run for `trusted_run` steps.
  explicit Odds(uint32_t trusted_run);

  static uint8_t cell(uint32_t run, uint32_t distance);
  void record(uint8_t cell, bool used);

  // How many steps to stay ahead of a stream. Now and then it answers with one octave more than
  // pays, so that odds which were bad are measured again.
  uint32_t depth(uint32_t run);

 private:
  void rate(uint32_t run_octave);

  struct Row {
    std::array<float, kDistanceOctaves> chance{};
    uint32_t paying_octaves = 0;
    uint32_t trial_period = 0;
    uint32_t since_trial = 0;
  };
  std::array<Row, kRunOctaves> rows_;
};

}  // namespace mpager
