#pragma once

#include <linux/userfaultfd.h>

#include <optional>

#include "userspace/pager/table/fault_plan.hpp"
#include "userspace/pager/table/park_request.hpp"

namespace mpager {

// Where the pager lets a space keep its records right. The defaults suit one whose memory map
// changes only under its lock. Calls are made under that lock.
class SpaceEvents {
 public:
  virtual ~SpaceEvents() = default;

  // For a handler. Returns the messages that it has read, and deals with those that are no faults.
  // Nothing if it must wait for the park that has lent the lock.
  using Messages = std::optional<std::span<uffd_msg>>;
  virtual Messages read_messages(std::span<uffd_msg> buffer) { return buffer.first(0); }
  // Addresses that fault to the pager but are not paged. Returns whether to wake the thread.
  virtual bool is_private_page(uint64_t /*address*/) const { return false; }
  virtual bool serve_private_page(const Fault& /*fault*/, pid_t /*thread*/) { return true; }

  // Comes before a page is installed. False while a message must be read first.
  virtual bool settle() { return true; }
  // Cuts the run to the pages that the space still knows to be evicted. False if none is left.
  virtual bool confirm_evicted(Run& /*run*/) { return true; }
  // The page could not be installed, since its memory is gone or has a page.
  virtual void note_no_place(PageKey /*key*/) {}
  virtual void note_zero_fill(const Run& /*run*/, KeyRange /*installed*/) {}

  // It can give up no page until it has run for a moment, so its faults do not wait for room.
  virtual bool is_starting() const { return false; }
  // It is about to fork, and gives up no page until it has.
  virtual bool is_forking() const { return false; }
  // Comes before pages are taken. False if they should be asked for again later.
  virtual bool is_ready_to_park() { return true; }
  // Such a page is never taken.
  virtual bool is_kept(uint64_t /*address*/) const { return false; }
  // The table has recorded these. They are empty if the space did not answer.
  virtual void note_parked(std::span<const ParkResult> /*results*/) {}
  // Write-protects its shared pages, so that no copy is made unseen. False to be asked again.
  virtual bool protect_shared_pages() { return true; }

  virtual bool is_gone() const { return false; }
  virtual void note_end() {}
};

}  // namespace mpager
