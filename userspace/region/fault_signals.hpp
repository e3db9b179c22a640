#pragma once

#include "mpager/mpager.h"

namespace mpager {

// While one exists, the signal of its mode is caught, and faults in regions are served in the
// thread that took them. Other causes of the signal go to the handler that was there before.
class FaultSignals {
 public:
  explicit FaultSignals(mpager_fault_mode mode);
  FaultSignals(const FaultSignals&) = delete;
  FaultSignals& operator=(const FaultSignals&) = delete;
  ~FaultSignals();

 private:
  int signal_;
};

// Ends the process as an unhandled SIGBUS does, for when the pager itself cannot go on.
[[noreturn]] void die_of_bus_error();

}  // namespace mpager
