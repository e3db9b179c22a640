#include "userspace/control/run_status.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "common/base/size.hpp"
#include "common/base/text.hpp"

namespace mpager {
namespace {

using Json = nlohmann::ordered_json;

// Keeps the answer within one message of the control socket.
constexpr size_t kMostProcessesListed = 256;

Json describe_processes(const std::vector<ProcessMemory>& processes) {
  Json list = Json::array();
  for (const ProcessMemory& process : processes) {
    if (list.size() < kMostProcessesListed) {
      list.push_back({{"pid", process.pid},
                      {"command", process.command},
                      {"managed", process.is_managed},
                      {"managed_bytes", process.managed_bytes},
                      {"mapped_bytes", process.mapped_bytes},
                      {"unmanaged_bytes", process.unmanaged_bytes}});
    }
  }
  return list;
}

Json describe_report(const PolicyReport& report) {
  Json entries = Json::object();
  for (const auto& entry : report) {
    std::visit([&](const auto& value) { entries[entry.first] = value; }, entry.second);
  }
  return entries;
}

std::string size_at(const Json& status, const char* key) {
  return format_size(status.at(key).get<uint64_t>());
}

std::string describe_policy(const Json& status) {
  std::string text = status.at("policy");
  if (const std::string leader = status.at("policy_report").value("leader", ""); !leader.empty()) {
    text += " (following " + leader + ")";
  }
  return printable(text);
}

std::string describe_traffic(const Json& status, const char* prefix) {
  const auto count = [&](const char* key) { return status.at(key).get<uint64_t>(); };
  std::string text =
      fmt::format("{}faults: {} hard, {} soft, {} first touch; store: {} read, {} written\n",
                  prefix, count("hard_faults"), count("soft_faults"), count("first_touch_faults"),
                  format_size(count("pages_read") * kPageBytes),
                  format_size(count("pages_written") * kPageBytes));
  if (const std::string reason = status.at("policy_ejection"); !reason.empty()) {
    text += fmt::format("{}the policy was ejected: {}\n", prefix, printable(reason));
  }
  return text;
}

}  // namespace

std::string to_json(const RunStatus& status) {
  const PagerStatus& pager = status.pager;
  const Counters& counters = pager.counters;
  const Json json = {
      {"name", status.name},
      {"pid", status.pid},
      {"command", status.command},
      {"seconds", status.seconds},
      {"policy", pager.engine.policy},
      {"policy_report", describe_report(pager.engine.report)},
      {"policy_ejection", pager.engine.ejection},
      {"budget_bytes", pager.budget_pages * kPageBytes},
      {"resident_bytes", pager.resident_pages * kPageBytes},
      {"managed_bytes", pager.managed_pages * kPageBytes},
      {"peak_resident_bytes", counters.peak_resident * kPageBytes},
      {"peak_managed_bytes", counters.peak_managed * kPageBytes},
      {"unmanaged_bytes", status.tree.peak_unmanaged_bytes},
      {"unevictable_bytes", counters.peak_stuck * kPageBytes},
      {"overhead_bytes", status.tree.peak_overhead_bytes},
      {"store_bytes", pager.store_pages * kPageBytes},
      {"store_used_bytes", pager.slots_in_use * kPageBytes},
      {"mapped_share", pager.mapped_share},
      {"first_touch_faults", counters.first_touch_faults},
      {"soft_faults", counters.soft_faults},
      {"hard_faults", counters.hard_faults},
      {"evictions", counters.evictions},
      {"fallback_victims", counters.fallback_victims},
      {"pages_parked", counters.pages_parked},
      {"pages_read", counters.pages_read},
      {"pages_written", counters.pages_written},
      {"store_reads", counters.reads},
      {"store_writes", counters.writes},
      {"prefetched", counters.prefetched},
      {"prefetch_used", counters.prefetch_used},
      {"refits", pager.engine.refits},
      {"policy_swaps", pager.engine.swaps},
      {"policy_fallbacks", pager.engine.fallbacks},
      {"policy_cpu_ns", pager.engine.policy_cpu_ns},
      {"refit_cpu_ns", pager.engine.refit_cpu_ns},
      {"dropped_events", pager.engine.dropped_events},
      {"resyncs", pager.engine.resyncs},
      {"latency_ns",
       {{"p50", pager.latency_ns.percentile(50)},
        {"p99", pager.latency_ns.percentile(99)},
        {"p999", pager.latency_ns.percentile(99.9)}}},
      {"processes_managed", status.tree.processes_managed},
      {"processes", describe_processes(status.tree.processes)},
  };
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

std::string summarize_ended_run(const std::string& json) {
  const Json status = Json::parse(json);
  if (status.at("processes_managed") == 0) {
    return "mpager: the program ran unmanaged, outside the budget; static, setuid and Go programs "
           "do not load mpager's library\n";
  }
  return fmt::format(
             "mpager: {} managed in {} of RAM (budget {}), policy {}, {:.2f} s\n"
             "mpager: besides that: {} unmanaged, {} for the pager; {} was unevictable\n",
             size_at(status, "peak_managed_bytes"), size_at(status, "peak_resident_bytes"),
             size_at(status, "budget_bytes"), describe_policy(status),
             status.at("seconds").get<double>(), size_at(status, "unmanaged_bytes"),
             size_at(status, "overhead_bytes"), size_at(status, "unevictable_bytes")) +
         describe_traffic(status, "mpager: ");
}

std::string describe_live_run(const std::string& json) {
  const Json status = Json::parse(json);
  std::string text =
      fmt::format("policy: {}\nmemory: {} managed in {} of RAM (budget {})\n",
                  describe_policy(status), size_at(status, "managed_bytes"),
                  size_at(status, "resident_bytes"), size_at(status, "budget_bytes"));
  text += describe_traffic(status, "");
  for (const Json& process : status.at("processes")) {
    text += fmt::format("process {} ({}): {} managed, {} unmanaged\n", process.at("pid").get<int>(),
                        printable(process.at("command").get<std::string>()),
                        size_at(process, "managed_bytes"), size_at(process, "unmanaged_bytes"));
  }
  return text;
}

}  // namespace mpager
