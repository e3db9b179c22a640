#pragma once

#include <memory>
#include <span>

#include "plugin/markov/gap_chain/model.hpp"
#include "plugin/markov/page_chain/policy.hpp"

namespace mpager::plugin {

inline constexpr mpager_param kEitherModelParams[] = {
    page_chain::kStatesParam,
    page_chain::kWindowParam,
    page_chain::kSmoothingParam,
    {.name = "model",
     .type = MPAGER_PARAM_CHOICE,
     .default_value = "page",
     .help = "The chain's states are pages, or each page's recent reuse gaps; the other parameters "
             "are for the page chain",
     .choices = "page|gap"},
    {}};

// A rule that runs on the page chain or on the gap chain, as the parameter `model` says. `Rule` is
// a page_chain::Rule, built from the host, that also has
//   uint32_t evict(gap_chain::Model&, std::span<Page> victims);
template <typename Rule>
class EitherModel : public Policy<page_chain::PageRecord> {
 public:
  // Each of these two has one member set.
  struct Snapshot {
    std::unique_ptr<page_chain::Snapshot> pages;
    std::unique_ptr<gap_chain::GapSnapshot> gaps;
  };
  struct Table {
    std::unique_ptr<page_chain::Tables> pages;
    std::unique_ptr<gap_chain::GapTable> gaps;
  };

  explicit EitherModel(mpager_host& host) : Policy(host), rule_(host) {
    static_assert(sizeof(gap_chain::GapRecord) <= kPageBytes);
    constexpr size_t kModelParam = 3;
    if (param(kModelParam).integer == 0) {
      pages_ = std::make_unique<page_chain::PageChainPolicy>(host, rule_);
    } else {
      gaps_ = std::make_unique<gap_chain::Model>(host, kPageBytes);
    }
  }

  void admit(const mpager_requests& misses) {
    pages_ ? pages_->admit(misses) : gaps_->admit(misses);
  }
  void access(const mpager_requests& hits) { pages_ ? pages_->access(hits) : gaps_->access(hits); }
  void remove(Page page) { pages_ ? pages_->remove(page) : gaps_->remove(page); }
  uint32_t evict(const mpager_eviction& ask, std::span<Page> victims) {
    return pages_ ? pages_->evict(ask, victims) : rule_.evict(*gaps_, victims.first(ask.wanted));
  }
  void park(Page page) {
    if (gaps_) {
      gaps_->park(page);
    }
  }
  void resize() {
    if (gaps_) {
      gaps_->resize();
    }
  }
  void report() {
    if (pages_) {
      pages_->report();
    }
  }

  std::unique_ptr<Snapshot> snapshot() {
    Snapshot taken{pages_ ? pages_->snapshot() : nullptr, gaps_ ? gaps_->snapshot() : nullptr};
    return taken.pages || taken.gaps ? std::make_unique<Snapshot>(std::move(taken)) : nullptr;
  }
  static std::unique_ptr<Table> refit(const Snapshot& taken) {
    Table fitted{taken.pages ? taken.pages->fit() : nullptr,
                 taken.gaps ? taken.gaps->fit() : nullptr};
    return fitted.pages || fitted.gaps ? std::make_unique<Table>(std::move(fitted)) : nullptr;
  }
  void adopt() {
    const Table& fitted = *table<Table>();
    pages_ ? pages_->adopt(*fitted.pages) : gaps_->adopt(*fitted.gaps);
  }

 private:
  Rule rule_;
  std::unique_ptr<page_chain::PageChainPolicy> pages_;
  std::unique_ptr<gap_chain::Model> gaps_;
};

}  // namespace mpager::plugin
