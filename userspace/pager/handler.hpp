#pragma once

#include <sys/epoll.h>

#include "userspace/pager/fault_service.hpp"

namespace mpager {

// What the threads of one pager share.
struct PagerParts {
  PageTable& table;
  SpaceRegistry& spaces;
  Parking& parking;
  Reclaimer& reclaimer;
  const StoreFile& store;
  const Checksummer& checksum;
};

// One thread that serves faults. Each core has one and all of them listen to every space, so a
// fault is taken by the handler on the faulting core, several times sooner than by any other.
class Handler {
 public:
  Handler(const PagerParts& parts, size_t number, int stop_event, bool prefetches);

  // The thread's body. It throws if the program cannot safely go on.
  void run();

 private:
  struct Wake {
    std::shared_ptr<Space> space;
    FaultService::Answer answer;
    uint64_t since_ns;
  };

  int await(std::span<epoll_event> ready);
  void read_messages(const std::shared_ptr<Space>& space);
  void apply_event(const std::shared_ptr<Space>& space, const uffd_msg& event);
  void serve(const std::shared_ptr<Space>& space, uint64_t address, uint64_t since_ns);
  void serve_arrivals();
  void wake_program();

  PagerParts parts_;
  size_t number_;
  int epoll_;
  Reader reader_;
  FaultService faults_;
  std::vector<Reader::Arrival> arrivals_;
  std::vector<Wake> wakes_;
  uint64_t no_polling_until_ns_ = 0;
};

}  // namespace mpager
