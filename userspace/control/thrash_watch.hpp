#pragma once

#include <string>

#include "userspace/pager/pager.hpp"

namespace mpager {

// Notices, once in a run, that the job has spent much of its time waiting because its budget is too
// small.
class ThrashWatch {
 public:
  // `run` is what `mpager ctl` knows it by.
  ThrashWatch(Pager& pager, std::string run) : pager_(pager), run_(std::move(run)) {}

  // What to tell the user; nearly always nothing. It is to be called several times a second.
  std::string look();

 private:
  Pager& pager_;
  std::string run_;
  StallRecord calm_ = pager_.parts().table.stall_record();  // the latest without thrashing
  uint64_t ceiling_pages_ = 0;
  bool has_told_ = false;
};

}  // namespace mpager
