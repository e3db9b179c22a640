#pragma once

#include <optional>

#include "userspace/control/run_status.hpp"
#include "userspace/pager/pager.hpp"
#include "userspace/region/fault_signals.hpp"
#include "userspace/region/region.hpp"

namespace mpager {

struct RegionPagerOptions {
  PagerOptions pager;
  StoreOptions store;
  bool has_chosen_place = false;  // for the store
  uint32_t fault_modes = MPAGER_FAULTS_THREAD;
  bool takes_control = false;
  std::string name;
};

// The pager core at work inside the program, on its regions. Calls throw, and are made with
// asynchronous signals blocked, a mask that the pager's threads inherit.
class RegionPager {
 public:
  // It is made and destroyed on its keeper. Destroying it sets `record_error`.
  RegionPager(const RegionPagerOptions& options, const PolicySpec& policy, Keeper& keeper,
              std::string& record_error);
  RegionPager(const RegionPager&) = delete;
  RegionPager& operator=(const RegionPager&) = delete;
  ~RegionPager();

  mpager_fault_mode mode() const { return memory_->mode(); }
  Pager& core() { return core_; }
  RunStatus status();

  std::unique_ptr<Region> map(size_t bytes);
  std::unique_ptr<Region> map_file(MappedFileOptions options);
  void set_budget(uint64_t bytes);

 private:
  class ControlThread;

  RegionParts region_parts();
  void open_store();

  Keeper& keeper_;
  RegionPagerOptions options_;
  uint64_t started_ns_;
  std::shared_ptr<OwnMemory> memory_;
  std::mutex store_mutex_;
  std::unique_ptr<Store> store_;  // a pager of files alone never opens it
  bool has_open_store_ = false;
  Pager core_;
  InlineServers servers_;
  Pins pins_;
  std::optional<FaultSignals> signals_;
  std::unique_ptr<ControlThread> control_;
};

}  // namespace mpager
