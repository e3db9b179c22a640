#include "userspace/store/remote/litter.hpp"

#include <mutex>

namespace mpager {

bool Litter::add(Shelf shelf, Nonce page) {
  const std::lock_guard lock(mutex_);
  if (first_free_ == kEnd) {
    pieces_.grow_to(last_ever_used_ + 2);
    first_free_ = ++last_ever_used_;
  }
  const uint32_t number = std::exchange(first_free_, pieces_[first_free_].next);
  pieces_[number] = {page, first_[shelf].exchange(number)};
  return count_++ == 0;
}

std::vector<Nonce> Litter::take(Shelf shelf, size_t most) {
  std::vector<Nonce> pages;
  pages.reserve(most);  // a signal handler may be waiting for the lock, with malloc's in hand
  const std::lock_guard lock(mutex_);
  while (pages.size() < most && is_on(shelf)) {
    const uint32_t number = first_[shelf];
    pages.push_back(pieces_[number].page);
    first_[shelf] = std::exchange(pieces_[number].next, std::exchange(first_free_, number));
    --count_;
  }
  return pages;
}

}  // namespace mpager
