#pragma once

#include <cstdint>
#include <utility>

#include "plugin/support/policy.hpp"

namespace mpager::plugin {

struct Links {
  Page older;
  Page newer;
};

// A doubly linked list of pages, threaded through a member of their records. Lists that share the
// member must not share a page. It is for the caller to know which list, if any, a page is on.
template <typename Record, Links Record::*Member = &Record::links>
class PageList {
 public:
  explicit PageList(const mpager_host& host) : host_(host) {}

  uint32_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  // Each of these four gives kNoPage if there is none.
  Page oldest() const { return oldest_; }
  Page newest() const { return newest_; }
  Page older(Page page) const { return links(page).older; }
  Page newer(Page page) const { return links(page).newer; }

  void push_newest(Page page) {
    const Page last = std::exchange(newest_, page);
    links(page) = {last, kNoPage};
    link_after(last) = page;
    ++size_;
  }

  void erase(Page page) {
    // One load of both links would wait for the separate stores that have just written them.
    const Page before = older(page);
    const Page after = newer(page);
    link_after(before) = after;
    link_before(after) = before;
    --size_;
  }

  // The list must not be empty.
  Page pop_oldest() {
    const Page page = oldest_;
    erase(page);
    return page;
  }

  void make_newest(Page page) {
    const Page before = older(page);
    const Page after = newer(page);
    if (after != kNoPage) {
      const Page last = std::exchange(newest_, page);
      link_after(before) = after;
      links(after).older = before;
      links(page) = {last, kNoPage};
      links(last).newer = page;
    }
  }

 private:
  Links& links(Page page) const { return static_cast<Record*>(host_.page_data)[page].*Member; }
  Page& link_after(Page page) { return page == kNoPage ? oldest_ : links(page).newer; }
  Page& link_before(Page page) { return page == kNoPage ? newest_ : links(page).older; }

  const mpager_host& host_;
  Page oldest_ = kNoPage;
  Page newest_ = kNoPage;
  uint32_t size_ = 0;
};

}  // namespace mpager::plugin
