// A reconstruction of Landlord (Young, 1998), for pages with costs and sizes. Each page holds a
// credit of its cost for each unit of size, and all pay rent until one is broke. Rather than charge
// every page, the rent paid so far is added to each new credit.
#pragma once

#include <utility>

#include "plugin/support/page_heap.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {

inline constexpr mpager_param kLandlordParams[] = {
    {.name = "cost",
     .type = MPAGER_PARAM_CHOICE,
     .default_value = "trace",
     .help = "The price of a miss: the trace's cost column (1 without one), always 1, or the size",
     .choices = "trace|fault|bit"},
    {}};

struct LandlordRecord {
  uint32_t position;
};

class Landlord : public Policy<LandlordRecord> {
 public:
  using Policy::Policy;

  void admit(const Request& request) { credits_.push(request.page(), full_credit(request)); }

  Page evict() {
    const auto [credit, page] = credits_.pop();
    rent_ = credit.first;
    return page;
  }

  void remove(Page page) {
    if (is_resident(page)) {
      credits_.erase(page);
    }
  }

 protected:
  void renew(const Request& request) { credits_.change(request.page(), full_credit(request)); }

 private:
  enum class CostModel { kTrace, kFault, kBit };
  // Of equal credits, the one granted first runs out first.
  using Credit = std::pair<double, uint64_t>;

  Credit full_credit(const Request& request) {
    const double size = request.units() == 0 ? 1 : static_cast<double>(request.units());
    const double cost = model_ == CostModel::kTrace ? request.cost()
                        : model_ == CostModel::kBit ? size
                                                    : 1;
    return {rent_ + cost / size, ++grants_};
  }

  const CostModel model_ = static_cast<CostModel>(param(0).integer);
  PageHeap<LandlordRecord, Credit> credits_{host()};
  double rent_ = 0;
  uint64_t grants_ = 0;
};

}  // namespace mpager::plugin
