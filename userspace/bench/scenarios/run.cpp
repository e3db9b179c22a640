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
  explicit MemoryUnderRun(size_t bytes) : memory_(Mapping::anonymous(bytes)) {}

  std::byte* data() const override { return memory_.data(); }

  Usage usage() const override {
    const auto now = counts_in(run_.status_json());
    return {.faults = now.at("hard_faults"),
            .soft_faults = now.at("soft_faults"),
            .pages_written = now.at("pages_written"),
            .read_ns = now.at("read_ns"),
            .install_ns = now.at("install_ns"),
            .reclaim_ns = now.at("reclaim_ns"),
            .policy_cpu_ns = now.at("policy_cpu_ns"),
            .peak_resident_bytes = now.at("peak_resident_bytes")};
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
};

}  // namespace

Measurement measure_under_run(const Workload& workload, const Settings& settings) {
  check_room_for(workload);
  const MemoryUnderRun memory(workload.bytes);
  const Measurement measurement = measure_workload(memory, workload, settings);
  if (memory.usage().faults == 0) {
    throw Error("the reader was not paged, so its speed says nothing about mpager");
  }
  return measurement;
}

}  // namespace mpager::bench
