#pragma once

#include <cstdint>
#include <span>
#include <unordered_map>
#include <vector>

#include "common/paging/prefetcher.hpp"
#include "common/policy/policy_host.hpp"

namespace mpager::sim {

// Turns the wishes of the prefetcher and of the policy into pages to read. As in the pager, only a
// page that was requested before is in the store, and a first touch tells the prefetcher nothing.
class ReadAhead {
 public:
  ReadAhead(PolicyHost& host, const std::vector<uint64_t>& page_numbers);

  // Makes the pages below this one valid.
  void grow_to(PageId pages) { pages_.resize(pages); }

  // Whether the page was read ahead and has not been touched since.
  bool is_unused(PageId page) const { return pages_[page].unused; }

  // Call these two once the policy has heard of the request. They return the pages to read, which
  // the caller must admit.
  std::span<const PageId> after_miss(PageId page);
  std::span<const PageId> after_use(PageId page);
  void note_evicted(PageId page);

 private:
  struct Page {
    bool seen = false;
    bool unused = false;
  };

  void grant(std::span<const uint64_t> wishes);
  bool choose(PageId page);

  PolicyHost& host_;
  const std::vector<uint64_t>& page_numbers_;
  Prefetcher prefetcher_;
  std::vector<Page> pages_;
  std::unordered_map<uint64_t, PageId> seen_by_number_;
  std::vector<PageId> chosen_;
};

}  // namespace mpager::sim
