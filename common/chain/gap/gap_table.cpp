#include "common/chain/gap/gap_table.hpp"

#include <limits>

namespace mpager::chain {
namespace {

// Holding a page through consecutive age classes.
struct Stay {
  float hit;
  float time;
  float survival;

  Stay then(const Stay& later) const {
    return {hit + survival * later.hit, time + survival * later.time, survival * later.survival};
  }
  bool pays_no_more_than(const Stay& other) const { return hit * other.time <= other.hit * time; }
};

float width(uint32_t gap_class) { return static_cast<float>(GapPosition::width_of(gap_class)); }

// Exact at powers of two, and linear between them.
float rough_log2(float value) {
  return static_cast<float>(std::bit_cast<int32_t>(value) - std::bit_cast<int32_t>(1.0F)) *
         0x1p-23F;
}

}  // namespace

double GapOutlook::median() const {
  for (uint32_t wait = 0; wait < classes_; ++wait) {
    if (survival_[wait + 1] <= 0.5F) {
      const double part = (survival_[wait] - 0.5) / (survival_[wait] - survival_[wait + 1]);
      return GapPosition::start_of(wait) + part * width(wait);
    }
  }
  return std::numeric_limits<double>::infinity();
}

double GapOutlook::before(const GapOutlook& other) const {
  // In this form w(p,q) + w(q,p) is exactly 1, as the eviction game needs.
  double lead = 0;
  for (uint32_t wait = 0; wait < std::min(classes_, other.classes_); ++wait) {
    lead += double{survival_[wait]} * other.survival_[wait + 1] -
            double{survival_[wait + 1]} * other.survival_[wait];
  }
  return 0.5 + lead / 2;
}

const GapTable& GapTable::unfitted() {
  // Never freed, since the library's pagers go on working while their process exits.
  static const GapTable* const table = new GapTable([] {
    GapTable fresh(kGapClasses, 1);
    fresh.add_row(std::vector<float>(kGapClasses, kUnknownHazard));
    fresh.index_all_rows();
    return fresh;
  }());
  return *table;
}

GapTable::GapTable(uint32_t classes, uint32_t expected_rows) : classes_(classes) {
  indices_.reserve(size_t{expected_rows} * classes);
  hazards_.reserve(size_t{expected_rows} * classes);
}

uint16_t GapTable::add_row(std::span<const float> hazards) {
  hazards_.insert(hazards_.end(), hazards.begin(), hazards.begin() + classes_);
  indices_.resize(hazards_.size());
  is_indexed_.push_back(0);
  return static_cast<uint16_t>(is_indexed_.size() - 1);
}

void GapTable::index_all_rows() {
  for (size_t row = 0; row < is_indexed_.size(); ++row) {
    index_row(row);
  }
}

void GapTable::index_row(uint32_t row) const {
  const size_t first = size_t{row} * classes_;
  // From the oldest age down. The stack holds the later ages, cut at their best horizons, so each
  // class joins a stay once and the row takes linear time.
  std::array<Stay, kGapClasses + 1> later;
  size_t stays = 0;
  std::array<float, kGapClasses> hits;
  std::array<float, kGapClasses> times;
  hits.fill(1);
  times.fill(1);
  Stay nearest{kUnknownHazard, width(classes_), 0};  // the top of the stack, kept in registers
  for (uint32_t age = classes_; age-- > 0;) {
    const float hazard = hazards_[first + age];
    Stay stay{hazard, width(age) * (1 - hazard / 2), 1 - hazard};
    if (stay.pays_no_more_than(nearest)) {
      stay = stay.then(nearest);
      while (stays > 0 && stay.pays_no_more_than(later[stays - 1])) {
        stay = stay.then(later[--stays]);
      }
    } else {
      later[stays++] = nearest;
    }
    nearest = stay;
    hits[age] = stay.hit;
    times[age] = stay.time;
  }
  // A loop of its own, and of a fixed length, divides several at once.
  std::array<int16_t, kGapClasses> indices;
  for (uint32_t age = 0; age < kGapClasses; ++age) {
    indices[age] = static_cast<int16_t>(rough_log2(hits[age] / times[age]) * kIndexScale);
  }
  std::copy_n(indices.begin(), classes_, &indices_[first]);
  is_indexed_[row] = 1;
}

GapOutlook GapTable::outlook(const GapRecord& record, uint32_t age) const {
  const GapStates states = record.states();
  const auto hazard = [&](uint32_t gap_class) {
    if (gap_class >= classes_) {
      return kUnknownHazard;
    }
    uint32_t sum = 0;
    for (uint32_t view = 0; view < kGapViews; ++view) {
      sum += static_cast<uint16_t>(hazards_[row_of_[view][states[view]] * classes_ + gap_class] *
                                   kHazardScale);
    }
    return static_cast<float>(sum) / (kHazardScale * kGapViews);
  };

  const GapPosition start(age);
  uint32_t gap_class = start.gap_class();
  float class_hazard = hazard(gap_class);
  // The chance of reaching the start of gap_class, scaled so that the present age has chance 1.
  float reached = 1 / (1 - start.fraction() * class_hazard);
  GapOutlook outlook;
  outlook.classes_ = classes_;
  for (uint32_t wait = 0; wait <= classes_; ++wait) {
    const GapPosition end(static_cast<uint32_t>(std::min<uint64_t>(
        uint64_t{age} + GapPosition::start_of(std::min(wait, kGapClasses - 1)), kLongestGap)));
    while (gap_class < end.gap_class()) {
      reached *= 1 - class_hazard;
      class_hazard = hazard(++gap_class);
    }
    outlook.survival_[wait] = reached * (1 - end.fraction() * class_hazard);
  }
  return outlook;
}

}  // namespace mpager::chain
