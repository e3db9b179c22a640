// The product as a user gets it: an ordinary program under `mpager run`, with nothing pinned.
#include "common/system/mapping.hpp"
#include "userspace/bench/scenarios/scenarios.hpp"
#include "userspace/control/control_client.hpp"
#include "userspace/control/view/status_view.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager::bench {
namespace {

class MemoryUnderRun : public PagedMemory {
 public:
  explicit MemoryUnderRun(const Workload& workload)
      : memory_(Mapping::anonymous(workload.bytes)), is_remote_(workload.servers != 0) {}

  std::byte* data() const override { return memory_.data(); }

  Usage usage() const override {
    const auto now = counts_in(run_.status_json());
    return {.faults = now.at(is_remote_ ? "disk_faults" : "hard_faults"),
            .soft_faults = now.at("soft_faults"),
            .pages_written = now.at("pages_written"),
            .read_ns = now.at("read_ns"),
            .install_ns = now.at("install_ns"),
            .reclaim_ns = now.at("reclaim_ns"),
            .policy_cpu_ns = now.at("policy_cpu_ns"),
            // The total has the buffers of requests too.
            .peak_resident_bytes = now.at(is_remote_ ? "peak_total_bytes" : "peak_resident_bytes")};
  }

  std::vector<pid_t> processes() const override {
    const pid_t front = counts_in(run_.status_json()).at("pid");
    std::vector<pid_t> tree = descendants_of(front);
    tree.push_back(front);
    return tree;
  }

 private:
  ControlClient run_ = ControlClient::find(std::to_string(::getpid()));
  Mapping memory_;
  bool is_remote_;
};

}  // namespace

Measurement measure_under_run(const Workload& workload, const Settings& settings) {
  check_room_for(workload);
  const MemoryUnderRun memory(workload);
  const Measurement measurement = measure_workload(memory, workload, settings);
  if (memory.usage().faults == 0) {
    throw Error("the reader was not paged, so its speed says nothing about mpager");
  }
  return measurement;
}

}  // namespace mpager::bench
