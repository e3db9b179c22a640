// The hybrid of Raghavan and Snir, which trades random bits for memory. With one row it is Random,
// and with a row for each page it is FIFO.
#include <algorithm>
#include <deque>
#include <utility>

#include "plugin/support/page_array.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct HybridRecord {
  uint32_t position;
  uint32_t row;
};

uint64_t count_rows(uint64_t wanted, uint64_t capacity) {
  constexpr uint64_t kMostByDefault = 1024;
  if (wanted != 0) {
    return std::clamp<uint64_t>(capacity, 1, wanted);
  }
  uint64_t rows = kMostByDefault;
  while (rows > 1 && (rows * rows > capacity || capacity % rows != 0)) {
    --rows;
  }
  return rows;
}

class Hybrid : public Policy<HybridRecord> {
 public:
  explicit Hybrid(mpager_host& host)
      : Policy(host),
        rows_(count_rows(param(0).integer, host.capacity), PageArray<HybridRecord>(host)) {}

  void admit(Page page) {
    if (vacancies_.empty()) {
      vacancies_.push_back(advance(next_to_grow_));
    }
    record(page).row = vacancies_.front();
    vacancies_.pop_front();
    rows_[record(page).row].push_back(page);
  }

  Page evict() {
    while (rows_[pointer_].empty()) {
      advance(pointer_);
    }
    const PageArray<HybridRecord>& row = rows_[advance(pointer_)];
    return vacate(row[random_below(row.size())]);
  }

  void remove(Page page) {
    if (is_resident(page)) {
      vacate(page);
    }
  }

 private:
  uint32_t advance(uint32_t& row) const { return std::exchange(row, (row + 1) % rows_.size()); }

  Page vacate(Page page) {
    vacancies_.push_back(record(page).row);
    return rows_[record(page).row].erase(page);
  }

  std::vector<PageArray<HybridRecord>> rows_;
  std::deque<uint32_t> vacancies_;  // the row of each free slot
  uint32_t pointer_ = 0;
  uint32_t next_to_grow_ = 0;
};

constexpr mpager_param kParams[] = {
    {"rows", MPAGER_PARAM_INTEGER, "0",
     "Rows of slots; 0 picks a divisor of the capacity, up to its square root", 0, 1 << 20},
    {}};
constexpr mpager_policy kHybrid =
    make_policy<Hybrid>({.name = "hybrid",
                         .summary = "Takes rows of slots in turn, and evicts at random within one",
                         .params = kParams});
MPAGER_POLICY(kHybrid);

}  // namespace
}  // namespace mpager::plugin
