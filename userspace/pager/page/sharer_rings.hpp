#pragma once

#include "common/system/stable_array.hpp"
#include "userspace/pager/page/page.hpp"

namespace mpager {

// Links the records of each page that several spaces share. It takes no RAM for other pages.
class SharerRings {
 public:
  void start(PageId id) { link_of(id) = {id, id, false}; }
  // A new member inherits the protection with the page.
  void join(PageId id, PageId member) {
    link_of(id) = {member, next(member), is_protected(member)};
    links_[next(member)].previous = id;
    links_[member].next = id;
  }
  // Returns a member that remains.
  PageId leave(PageId id) {
    const Link link = links_[id];
    links_[link.previous].next = link.next;
    links_[link.next].previous = link.previous;
    return link.next;
  }
  PageId next(PageId member) const { return links_[member].next; }
  bool is_protected(PageId member) const { return links_[member].is_protected; }
  void note_protected(PageId member) { links_[member].is_protected = true; }

 private:
  struct Link {
    PageId previous;
    PageId next : 31;
    bool is_protected : 1;
  };

  Link& link_of(PageId id) {
    links_.grow_to(id + 1);
    return links_[id];
  }

  StableArray<Link> links_;
};

}  // namespace mpager
