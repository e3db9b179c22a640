#include "userspace/control/run_status.hpp"

#include <nlohmann/json.hpp>

#include "common/base/format_version.hpp"
#include "common/base/size.hpp"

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
                      {"unmanaged_bytes", process.unmanaged_bytes},
                      {"unevictable_bytes", process.unevictable_bytes},
                      {"shared_bytes", process.shared_bytes}});
    }
  }
  return list;
}

Json describe_escapes(const std::vector<Escape>& escapes) {
  Json list = Json::array();
  for (const Escape& escape : escapes) {
    list.push_back({{"pid", escape.pid},
                    {"program", escape.program},
                    {"reason", escape.reason},
                    {"count", escape.count}});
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

Json describe_curve(const std::vector<MissCurve::Point>& curve, uint64_t outside_bytes) {
  Json points = Json::array();
  for (const MissCurve::Point& point : curve) {
    points.push_back({{"memory_bytes", point.pages * kPageBytes + outside_bytes},
                      {"miss_ratio", point.miss_ratio}});
  }
  return points;
}

Json describe_histogram(const Histogram& histogram) {
  Json buckets = Json::array();
  histogram.for_each_bucket([&](uint64_t middle, uint64_t count) {
    buckets.push_back({middle, count});
  });
  return buckets;
}

Json describe_history(const std::vector<RunHistory::Sample>& history) {
  Json columns = Json::object();
  for (const RunHistory::Sample& sample : history) {
    const PagerProgress& progress = sample.progress;
    columns["seconds"].push_back(std::round(sample.seconds * 1e4) / 1e4);
    columns["native_bytes"].push_back(sample.native_bytes());
    columns["total_bytes"].push_back(sample.total_bytes());
    columns["stall_ns"].push_back(progress.stall_ns);
    columns["budget_bytes"].push_back(progress.budget_pages * kPageBytes);
    columns["resident_bytes"].push_back(progress.resident_pages * kPageBytes);
    columns["managed_bytes"].push_back(progress.managed_pages * kPageBytes);
    columns["first_touch_faults"].push_back(progress.counters.first_touch_faults);
    columns["soft_faults"].push_back(progress.counters.soft_faults);
    columns["hard_faults"].push_back(progress.counters.hard_faults);
    columns["pages_read"].push_back(progress.counters.pages_read);
    columns["pages_written"].push_back(progress.counters.pages_written);
  }
  return columns;
}

Json describe_stall_curve(const StallCurve& curve) {
  Json points = Json::array();
  for (const auto [budget_pages, share] : curve.points) {
    points.push_back({{"memory_bytes", budget_pages * kPageBytes}, {"stall_share", share}});
  }
  return points;
}

Json describe_recent(const RunStatus& status) {
  const RunHistory::Sample& before = status.history.recent;
  const auto growth = [&](uint64_t Counters::*count) {
    return status.pager.counters.*count - before.progress.counters.*count;
  };
  return {{"seconds", status.seconds - before.seconds},
          {"stall_ns", status.pager.stall_ns - before.progress.stall_ns},
          {"first_touch_faults", growth(&Counters::first_touch_faults)},
          {"soft_faults", growth(&Counters::soft_faults)},
          {"hard_faults", growth(&Counters::hard_faults)},
          {"pages_read", growth(&Counters::pages_read)},
          {"pages_written", growth(&Counters::pages_written)}};
}

}  // namespace

std::string to_json(const RunStatus& status) {
  const PagerStatus& pager = status.pager;
  const Counters& counters = pager.counters;
  // With these, a size is one that --memory takes.
  const uint64_t outside_bytes = status.tree.peak_overhead_bytes + status.tree.peak_unmanaged_bytes;
  const RunHistory::Sample now{status.seconds, pager, status.tree.outside_bytes};
  const Json json = {
      {kFormatVersionKey, kStatisticsFormat},
      {"name", status.name},
      {"pid", status.pid},
      {"command", status.command},
      {"seconds", status.seconds},
      {"saved_bytes", static_cast<int64_t>(now.native_bytes() - now.total_bytes())},
      {"stall_ns", pager.stall_ns},
      {"slowdown", status.slowdown},
      {"recent", describe_recent(status)},
      {"policy", pager.engine.policy},
      {"policy_report", describe_report(pager.engine.report)},
      {"policy_ejection", pager.engine.ejection},
      {"record_error", pager.engine.record_error},
      {"budget_bytes", pager.budget_pages * kPageBytes},
      {"ceiling_bytes", pager.ceiling_pages * kPageBytes},
      {"total_bytes", pager.total_pages * kPageBytes},
      {"peak_total_bytes", counters.peak_total * kPageBytes},
      {"mean_total_bytes", status.history.mean_total_bytes},
      {"mean_native_bytes", status.history.mean_native_bytes},
      {"peak_native_bytes",
       std::max(status.history.peak_native_bytes, counters.peak_unique * kPageBytes)},
      {"resident_bytes", pager.resident_pages * kPageBytes},
      {"managed_bytes", pager.managed_pages * kPageBytes},
      {"peak_resident_bytes", counters.peak_resident * kPageBytes},
      {"peak_managed_bytes", counters.peak_managed * kPageBytes},
      {"unmanaged_bytes", status.tree.peak_unmanaged_bytes},
      {"unevictable_bytes", counters.peak_unevictable * kPageBytes},
      {"overhead_bytes", status.tree.peak_overhead_bytes},
      {"store_bytes", pager.store_pages * kPageBytes},
      {"store_used_bytes", pager.slots_in_use * kPageBytes},
      {"pinned_bytes", pager.pinned_pages * kPageBytes},
      {"compressed_bytes", pager.store_ram_pages * kPageBytes},
      {"compressed_pages", pager.pages_in_store_ram},
      {"mapped_share", pager.mapped_share},
      {"first_touch_faults", counters.first_touch_faults},
      {"soft_faults", counters.soft_faults},
      {"hard_faults", counters.hard_faults},
      {"disk_faults", counters.disk_faults},
      {"write_faults", counters.write_faults},
      {"evictions", counters.evictions},
      {"fallback_victims", counters.fallback_victims},
      {"pages_parked", counters.pages_parked},
      {"pages_read", counters.pages_read},
      {"pages_written", counters.pages_written},
      {"pages_compressed", counters.pages_compressed},
      {"pages_decompressed", counters.pages_decompressed},
      {"store_errors", counters.store_errors},
      {"store_reads", counters.reads},
      {"store_writes", counters.writes},
      {"prefetched", counters.prefetched},
      {"prefetch_used", counters.prefetch_used},
      {"refits", pager.engine.refits},
      {"policy_swaps", pager.engine.swaps},
      {"policy_fallbacks", pager.engine.fallbacks},
      {"read_ns", counters.read_ns},
      {"install_ns", counters.install_ns},
      {"reclaim_ns", counters.reclaim_ns},
      {"policy_cpu_ns", pager.engine.policy_cpu_ns},
      {"refit_cpu_ns", pager.engine.refit_cpu_ns},
      {"dropped_events", pager.engine.dropped_events},
      {"resyncs", pager.engine.resyncs},
      {"latency_ns",
       {{"p50", pager.latency_ns.percentile(50)},
        {"p99", pager.latency_ns.percentile(99)},
        {"p999", pager.latency_ns.percentile(99.9)}}},
      {"memory_needed_bytes", pager.stall_curve.pages_needed * kPageBytes},
      {"stall_curve", describe_stall_curve(pager.stall_curve)},
      {"miss_ratio_curve", describe_curve(pager.miss_curve, outside_bytes)},
      {"processes_managed", status.tree.processes_managed},
      {"processes", describe_processes(status.tree.processes)},
      {"ended_processes", describe_processes(status.tree.ended_processes)},
      {"escapes", describe_escapes(status.tree.escapes)},
  };
  // The long lists take a line each, so that the rest stays readable.
  std::string text = json.dump(2, ' ', false, Json::error_handler_t::replace);
  text.resize(text.rfind('\n'));
  return text + ",\n  \"latency_histogram\": " + describe_histogram(pager.latency_ns).dump() +
         ",\n  \"history\": " + describe_history(status.history.samples).dump() + "\n}\n";
}

}  // namespace mpager
