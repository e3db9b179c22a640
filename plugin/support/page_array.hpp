#pragma once

#include <cstdint>
#include <vector>

#include "plugin/support/policy.hpp"

namespace mpager::plugin {

// Pages without gaps, so that one can be drawn at random. Record::position holds each one's index.
template <typename Record>
class PageArray {
 public:
  explicit PageArray(const mpager_host& host) : host_(host) {}

  uint32_t size() const { return pages_.size(); }
  bool empty() const { return pages_.empty(); }
  Page operator[](uint32_t position) const { return pages_[position]; }

  void push_back(Page page) {
    position_of(page) = size();
    pages_.push_back(page);
  }

  // The page that was at that position takes this one's.
  void move(Page page, uint32_t position) {
    const Page displaced = pages_[position];
    std::swap(pages_[position], pages_[position_of(page)]);
    std::swap(position_of(page), position_of(displaced));
  }

  // The last page takes its position.
  Page erase(Page page) {
    move(page, size() - 1);
    pages_.pop_back();
    return page;
  }

 private:
  uint32_t& position_of(Page page) const {
    return static_cast<Record*>(host_.page_data)[page].position;
  }

  const mpager_host& host_;
  std::vector<Page> pages_;
};

}  // namespace mpager::plugin
