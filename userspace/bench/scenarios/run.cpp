// The product as a user gets it: an ordinary program under `mpager run`, with nothing pinned.
#include "userspace/bench/scenarios/run.hpp"

#include <nlohmann/json.hpp>

#include "common/base/text.hpp"
#include "common/system/mapping.hpp"
#include "userspace/bench/child_process.hpp"
#include "userspace/control/control_client.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager::bench {
namespace {

class MemoryUnderRun : public PagedMemory {
 public:
  explicit MemoryUnderRun(size_t bytes) : memory_(Mapping::anonymous(bytes)) {}

  std::byte* data() const override { return memory_.data(); }

  Usage usage() const override {
    const nlohmann::json now = status();
    return {.faults = now.at("hard_faults"),
            .soft_faults = now.at("soft_faults"),
            .pages_written = now.at("pages_written"),
            .read_ns = now.at("read_ns"),
            .install_ns = now.at("install_ns"),
            .reclaim_ns = now.at("reclaim_ns"),
            .policy_cpu_ns = now.at("policy_cpu_ns")};
  }

  uint64_t peak_resident_bytes() const override { return status().at("peak_resident_bytes"); }

  std::vector<pid_t> processes() const override {
    const pid_t front = status().at("pid");
    std::vector<pid_t> tree = descendants_of(front);
    tree.push_back(front);
    return tree;
  }

 private:
  nlohmann::json status() const { return nlohmann::json::parse(run_.status_json()); }

  ControlClient run_ = ControlClient::find(std::to_string(::getpid()));
  Mapping memory_;
};

}  // namespace

void check_run_works() {
  static const Outcome doctor = invoke_mpager({"doctor"});
  if (doctor.status == 0) {
    return;
  }
  constexpr std::string_view kMark = "FAIL  ";
  for (const std::string& line : split(doctor.out, '\n')) {
    if (line.starts_with(kMark)) {
      throw Unavailable(line.substr(kMark.size()));
    }
  }
  throw Unavailable(as_reason(doctor.out + doctor.err));
}

std::vector<std::string> run_options_for(const Workload& workload) {
  std::vector<std::string> options{"--memory", std::to_string(workload.budget_bytes())};
  if (!workload.is_direct) {
    options.emplace_back("--no-direct");
  }
  return options;
}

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
