#include "userspace/process/reconciling.hpp"

#include <array>

#include "userspace/pager/table/page_table.hpp"

namespace mpager {
namespace {

constexpr uint64_t kPagesAtOnce = 1024;
using Pages = std::vector<PageView>;

// The entries of up to kPagesAtOnce adjacent pages.
class Look {
 public:
  // False if it cannot be had, or may be ahead of the table.
  bool take(const PageMap& map, const Userfault& faults, KeyRange range) {
    first_ = range.first;
    return map.read(range.address(), std::span(entries_).first(range.pages())) &&
           !faults.has_event_due();
  }
  PageEntry operator[](PageKey key) const { return entries_[key - first_]; }

 private:
  PageKey first_ = 0;
  std::array<PageEntry, kPagesAtOnce> entries_;
};

bool has_unprotected_pages(const Process& process) {
  return process.table().account(process.id()).unprotected > 0;
}

Pages unprotected_pages(const Process& process) {
  Pages pages = has_unprotected_pages(process)
                    ? process.table().pages_in(KeyRange::whole(process.id()), is_shared)
                    : Pages{};
  std::erase_if(pages, [](const PageView& page) { return page.is_protected; });
  return pages;
}

// Calls `visit(page, entry)`.
template <typename Visit>
bool compare(const Process& process, const PageMap& map, const Pages& pages, Visit visit) {
  Look look;
  for (auto first = pages.begin(); first != pages.end();) {
    const auto end =
        std::ranges::lower_bound(first, pages.end(), first->key + kPagesAtOnce, {}, &PageView::key);
    if (!look.take(map, process.userfault(), {first->key, end[-1].key + 1})) {
      return false;
    }
    for (; first != end; ++first) {
      visit(*first, look[first->key]);
    }
  }
  return true;
}

bool unshare_copies(const Process& process, const PageMap& map, const Pages& pages) {
  return compare(process, map, pages, [&](const PageView& page, PageEntry entry) {
    if (entry.is_exclusive()) {
      process.table().unshare(page.key);
    }
  });
}

// The kernel refuses memory that is not registered, and a page there is not the recorded one.
bool set_protection(const Process& process, KeyRange run, bool is_protected) {
  const Userfault& faults = process.userfault();
  const int error = is_protected ? faults.protect(run.address(), run.bytes())
                                 : faults.unprotect(run.address(), run.bytes());
  if (error != ENOENT || faults.has_event_due()) {
    return error == 0;
  }
  if (run.pages() == 1) {
    process.table().forget(run);
    return true;
  }
  const PageKey middle = run.first + run.pages() / 2;
  return set_protection(process, {run.first, middle}, is_protected) &&
         set_protection(process, {middle, run.end}, is_protected);
}

bool set_protection(const Process& process, const Pages& pages, bool is_protected) {
  for (size_t first = 0, end = 1; first < pages.size(); first = end++) {
    while (end < pages.size() && pages[end].key == pages[end - 1].key + 1) {
      ++end;
    }
    if (!set_protection(process, {pages[first].key, pages[end - 1].key + 1}, is_protected)) {
      return false;
    }
  }
  return true;
}

}  // namespace

bool reconcile(Process& process, KeyRange range) {
  PageTable& table = process.table();
  const auto forget_if_missing = [&](const PageView& page, PageEntry entry) {
    if (is_in_program(page.state) ? !entry.has_anonymous_page() : !entry.is_marker()) {
      if (page.state == PageState::kReading) {
        process.wake(KeyRange::page(page.key));
      }
      table.forget(KeyRange::page(page.key));
    } else if (entry.is_exclusive() && is_shared(page.state)) {
      table.unshare(page.key);
    }
  };
  const std::shared_ptr<const PageMap> map = process.page_map();
  if (map && !compare(process, *map, table.pages_in(range), forget_if_missing)) {
    return false;
  }
  if (!map && process.link() != nullptr) {
    for (const PageView& page : table.pages_in(range, is_shared)) {
      table.unshare(page.key);
    }
  }
  // A page that is not shared may belong to other memory, which has taken the address.
  const auto is_own = [](PageState state) { return is_in_program(state) && !is_shared(state); };
  return set_protection(process, table.pages_in(range, is_own), false);
}

bool protect_sharing(Process& process) {
  if (!has_unprotected_pages(process)) {
    return true;
  }
  if (!process.settle()) {
    return false;
  }
  const std::shared_ptr<const PageMap> map = process.page_map();
  // One that has no agent yet has had little time to write.
  const bool is_unknown = !map && !process.awaits_agent();
  bool is_protected = false;
  {
    const Freeze freeze(process);
    for (const PageView& page : unprotected_pages(process)) {
      if (is_unknown ||
          (process.link() != nullptr && process.link()->is_held(address_of(page.key)))) {
        process.table().unshare(page.key);
      }
    }
    is_protected = set_protection(process, unprotected_pages(process), true);
  }
  const Pages left = unprotected_pages(process);
  if (!is_protected || (map && !unshare_copies(process, *map, left))) {
    return false;
  }
  for (const PageView& page : left) {
    process.table().note_protected(page.key);
  }
  return true;
}

void count_private_copies(Process& process) {
  const Pages pages = unprotected_pages(process);
  if (const auto map = pages.empty() ? nullptr : process.page_map()) {
    unshare_copies(process, *map, pages);
  }
}

bool adopt_pages(Process& process, KeyRange range) {
  const std::shared_ptr<const PageMap> map = process.page_map();
  const Userfault& faults = process.userfault();
  Look look;
  for (PageKey key = range.first; map && key < range.end;) {
    const PageKey end = std::min(range.end, key + kPagesAtOnce);
    if (!look.take(*map, faults, {key, end})) {
      return false;
    }
    const Pages known = process.table().pages_in({key, end});
    while (key < end) {
      const PageKey first = key;
      while (key < end && look[key].has_anonymous_page() && !look[key].is_marker() &&
             !std::ranges::binary_search(known, key, {}, &PageView::key)) {
        ++key;
      }
      if (key == first) {
        ++key;
      } else if (faults.unprotect(address_of(first), (key - first) * kPageBytes) == 0) {
        // That it worked proves that the pages' unmapping will be reported.
        process.table().adopt({first, key});
      }
    }
  }
  return true;
}

}  // namespace mpager
