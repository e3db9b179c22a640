#include "userspace/control/view/run_page.hpp"

#include <fmt/format.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "common/base/format_version.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/input/byte_reader.hpp"
#include "common/report/latency.hpp"
#include "userspace/control/view/status_view.hpp"

namespace mpager {
namespace {

using Json = nlohmann::json;
using namespace report;

constexpr size_t kLargestFile = 4 * kMiB;

struct Quantity {
  const char* key;  // a path, such as "latency_ns/p50"
  const char* label;
  Unit unit = Unit::kCount;
};

constexpr Quantity kSeconds{"seconds", "time", Unit::kSeconds};
constexpr Quantity kStall{"stall_ns", "time lost", Unit::kNanoseconds};
constexpr Quantity kNeed{"memory_needed_bytes", "estimated need", Unit::kBytes};
constexpr Quantity kBudget{"budget_bytes", "budget", Unit::kBytes};
constexpr Quantity kManaged{"peak_managed_bytes", "peak managed", Unit::kBytes};
constexpr Quantity kResident{"peak_resident_bytes", "peak in RAM", Unit::kBytes};
constexpr Quantity kHard{"hard_faults", "hard faults"};
constexpr Quantity kSoft{"soft_faults", "soft faults"};
constexpr Quantity kFirst{"first_touch_faults", "first touches"};
constexpr Quantity kRead{"pages_read", "pages read"};
constexpr Quantity kWritten{"pages_written", "pages written"};
constexpr Quantity kP50{"latency_ns/p50", "median latency", Unit::kNanoseconds};
constexpr Quantity kP99{"latency_ns/p99", "p99 latency", Unit::kNanoseconds};

const Axis kTime{"time", Unit::kSeconds};

double amount_in(const Json& value, const std::string& key) {
  if (!value.is_number() || value.get<double>() < 0) {
    throw InputError(fmt::format("'{}' holds something other than a number from 0 up", key));
  }
  return value;
}

// Keys that older versions did not write are optional.
class Run {
 public:
  explicit Run(const std::string& path) {
    trace::ByteReader input = trace::open_input(path);
    const std::string_view text = input.peek(kLargestFile + 1);
    if (text.size() > kLargestFile) {
      throw InputError("it is larger than " + format_size(kLargestFile));
    }
    text_ = text;
    json_ = Json::parse(text_);
    check_format_version(json_, kStatisticsFormat);
    for (const char* key : {"policy", kBudget.key, kHard.key}) {
      if (find(key) == nullptr) {
        throw InputError(fmt::format("it has no '{}'; 'mpager run --stats' writes one", key));
      }
    }
  }

  const std::string& text() const { return text_; }

  const Json* find(const std::string& key) const {
    const Json::json_pointer pointer("/" + key);
    return json_.contains(pointer) ? &json_.at(pointer) : nullptr;
  }

  // NaN if it is absent.
  double number(const std::string& key) const {
    return find(key) == nullptr ? NAN : amount_in(*find(key), key);
  }

  std::string words(const std::string& key) const {
    std::string joined;
    for (const Json& word : items(key)) {
      if (!word.is_string()) {
        throw InputError(fmt::format("'{}' holds something other than text", key));
      }
      joined += (joined.empty() ? "" : " ") + word.get<std::string>();
    }
    return joined;
  }

  // A single value iterates as a list of one, and an absent one as an empty list.
  const Json& items(const std::string& key) const {
    static const Json kNothing;
    return find(key) == nullptr ? kNothing : *find(key);
  }

  // Of a list of objects or pairs.
  template <typename Index>
  std::vector<Point> points(const std::string& key, Index x, Index y) const {
    std::vector<Point> points;
    for (const Json& item : items(key)) {
      points.push_back({amount_in(item.at(x), key), amount_in(item.at(y), key)});
    }
    return points;
  }

  std::vector<Point> history(const std::string& column) const {
    const std::string key = "history/" + column;
    const Json& times = items("history/seconds");
    if (items(key).size() != times.size()) {
      throw InputError(fmt::format("'{}' and 'history/seconds' differ in length", key));
    }
    std::vector<Point> points;
    for (size_t at = 0; at < times.size(); ++at) {
      points.push_back(
          {amount_in(times.at(at), "history/seconds"), amount_in(items(key).at(at), key)});
    }
    return points;
  }

 private:
  std::string text_;
  Json json_;
};

// Each interval is a level step, so that the area under the line is the total.
std::vector<Point> rates_of(const std::vector<Point>& totals, double scale = 1) {
  std::vector<Point> rates;
  for (size_t at = 1; at < totals.size(); ++at) {
    const auto& [before, after] = std::pair(totals[at - 1], totals[at]);
    if (after.x > before.x) {
      const double rate = scale * (after.y - before.y) / (after.x - before.x);
      rates.insert(rates.end(), {{before.x, rate}, {after.x, rate}});
    }
  }
  return rates;
}

// Older versions did not write these keys.
void add_gain_and_loss(const Run& run, Section& section) {
  if (run.find(kStall.key) == nullptr) {
    return;
  }
  const auto add_saving = [&](const char* label, const char* native, const char* total) {
    section.facts.push_back(
        {label, std::max(0.0, run.number(native) - run.number(total)), Unit::kBytes});
  };
  add_saving("RAM saved on average", "mean_native_bytes", "mean_total_bytes");
  add_saving("RAM saved at the peak", "peak_native_bytes", "peak_total_bytes");
  section.facts.push_back(
      {kStall.label, run.number(kStall.key) * 1e-9 / run.number(kSeconds.key), Unit::kShare});
  section.facts.push_back({kNeed.label, run.number(kNeed.key), kNeed.unit});
  if (run.items("history/seconds").size() > 1) {
    section.figures.push_back(
        {.title = "RAM saved",
         .note = "The saving is the gap between the lines. mpager's own RAM is counted.",
         .x = kTime,
         .y = {"memory", Unit::kBytes},
         .views = {{.series = {{"under mpager", run.history("total_bytes")},
                               {"natively", run.history("native_bytes")}}}}});
    section.figures.push_back(
        {.title = "Time lost",
         .note = "The share of the time for which some thread waited for a page.",
         .x = kTime,
         .y = {kStall.label, Unit::kShare},
         .views = {{.series = {{kStall.label, rates_of(run.history(kStall.key), 1e-9)}}}}});
  }
  if (const std::vector<Point> curve = run.points("stall_curve", "memory_bytes", "stall_share");
      curve.size() > 1) {
    section.figures.push_back({.title = "Time lost with a larger budget",
                               .note = "A prediction. The estimated need is where it falls to 5%.",
                               .x = {"budget", Unit::kBytes},
                               .y = {kStall.label, Unit::kShare},
                               .views = {{.series = {{"predicted", curve}}}},
                               .is_wide = true});
  }
}

void add_history(const Run& run, Section& section) {
  if (run.items("history/seconds").size() < 2) {
    return;
  }
  const auto rate = [&](const Quantity& quantity, double scale = 1) {
    return Series{quantity.label, rates_of(run.history(quantity.key), scale)};
  };
  section.figures.push_back(
      {.title = "Faults over time",
       .note = "A hard fault waits for the store. A soft one finds its page in the pager's RAM.",
       .x = kTime,
       .y = {"faults a second"},
       .views = {{.series = {rate(kHard), rate(kSoft), rate(kFirst)}}},
       .is_wide = true});
  section.figures.push_back(
      {.title = "Memory over time",
       .note = "What is managed but not in RAM is in the store.",
       .x = kTime,
       .y = {"memory", Unit::kBytes},
       .views = {{.series = {{"managed", run.history("managed_bytes")},
                             {"in RAM", run.history("resident_bytes")},
                             {"budget", run.history(kBudget.key), Series::Style::kReference}}}}});
  section.figures.push_back(
      {.title = "Store traffic",
       .note = "Reads include the pages that were read ahead.",
       .x = kTime,
       .y = {"bytes a second", Unit::kBytes},
       .views = {{.series = {rate(kRead, kPageBytes), rate(kWritten, kPageBytes)}}}});
}

void add_miss_curve(const Run& run, Section& section) {
  const std::vector<Point> curve = run.points("miss_ratio_curve", "memory_bytes", "miss_ratio");
  if (!curve.empty()) {
    section.figures.push_back(
        {.title = "Miss-ratio curve",
         .note = "The estimated share of the reuses seen that LRU would miss with each budget.",
         .x = {"budget", Unit::kBytes},
         .y = {"miss ratio", Unit::kShare},
         .views = {{.series = {{"LRU, from sampled pages", curve}}}},
         .is_wide = true});
  }
}

Latencies latencies_of(const Run& run, const std::string& name) {
  return {name, run.points("latency_histogram", size_t{0}, size_t{1})};
}

Table table_of(const Run& run, const char* title, std::initializer_list<Quantity> quantities) {
  Table table{.title = title, .columns = {{"quantity", Unit::kText}, {"value"}}};
  for (const Quantity& quantity : quantities) {
    table.rows.push_back({quantity.label, run.number(quantity.key)});
    table.row_units.push_back(quantity.unit);
  }
  return table;
}

void add_tables(const Run& run, Section& section) {
  section.tables.push_back(table_of(run, "Memory and latency",
                                    {kBudget,
                                     kResident,
                                     kManaged,
                                     kNeed,
                                     {"unmanaged_bytes", "unmanaged", Unit::kBytes},
                                     {"unevictable_bytes", "unevictable", Unit::kBytes},
                                     {"overhead_bytes", "the pager's own RAM", Unit::kBytes},
                                     {"store_bytes", "size of the store", Unit::kBytes},
                                     kP50,
                                     kP99,
                                     {"latency_ns/p999", "p99.9 latency", Unit::kNanoseconds}}));
  section.tables.push_back(
      table_of(run, "Paging",
               {kHard,
                kSoft,
                kFirst,
                {"evictions", "evictions"},
                kRead,
                kWritten,
                {"prefetched", "pages read ahead"},
                {"prefetch_used", "of those, used"},
                {"refits", "refits"},
                {"policy_swaps", "policy swaps"},
                {"policy_cpu_ns", "the policy's CPU time", Unit::kNanoseconds}}));
}

Section section_of(const Run& run, const std::string& title) {
  Section section{.title = title};
  add_gain_and_loss(run, section);
  section.facts.push_back({"policy", run.words("policy")});
  if (const std::string leader = run.words("policy_report/leader"); !leader.empty()) {
    section.facts.push_back({"last followed", leader});
  }
  for (const Quantity& quantity : {kSeconds, kBudget, kManaged, kHard, kP99}) {
    section.facts.push_back({quantity.label, run.number(quantity.key), quantity.unit});
  }
  add_history(run, section);
  add_latency_figures(std::array{latencies_of(run, "all faults")}, "faults", section);
  add_miss_curve(run, section);
  add_tables(run, section);
  return section;
}

class Comparison {
 public:
  void add(const Run& run, const std::string& name) {
    times_.series.push_back({name, {{.y = run.number(kSeconds.key)}}});
    faults_.series.push_back({name, run.history(kHard.key)});
    latencies_.push_back(latencies_of(run, name));
    rows_.push_back({name, run.words("command"), run.words("policy")});
    for (const Quantity& quantity : kColumns) {
      rows_.back().emplace_back(run.number(quantity.key));
    }
  }

  Section section() const {
    Section section{.title = "All runs"};
    section.figures.push_back({.kind = Figure::Kind::kBars,
                               .title = "Time",
                               .note = "From the start of each run to its statistics.",
                               .y = {"time", Unit::kSeconds},
                               .views = {times_}});
    section.figures.push_back({.title = "Hard faults so far",
                               .note = "The faults that waited for the store.",
                               .x = kTime,
                               .y = {kHard.label},
                               .views = {faults_}});
    add_latency_figures(latencies_, "faults", section);
    Table& table = section.tables.emplace_back(
        Table{.title = "Runs",
              .columns = {{"file", Unit::kText}, {"command", Unit::kText}, {"policy", Unit::kText}},
              .rows = rows_});
    for (const Quantity& quantity : kColumns) {
      table.columns.push_back({quantity.label, quantity.unit});
    }
    return section;
  }

 private:
  static constexpr std::array kColumns{kBudget, kSeconds, kStall, kHard, kRead, kWritten, kP99};

  View times_;
  View faults_;
  std::vector<Latencies> latencies_;
  std::vector<std::vector<Value>> rows_;
};

}  // namespace

Page page_of_runs(std::span<const std::string> paths) {
  const bool compares = paths.size() > 1;
  Page page{.title = "mpager run", .subtitle = fmt::format("{} runs", paths.size())};
  Comparison comparison;
  for (const std::string& path : paths) {
    const auto refuse = [&](std::string_view reason) {
      throw InputError(fmt::format("cannot read the statistics '{}': {}", path, reason));
    };
    try {
      const Run run(path);
      page.sections.push_back(section_of(run, compares ? path : ""));
      page.subtitle = compares ? page.subtitle : run.words("command");
      for (const std::string& warning : warnings_about_run(run.text())) {
        page.warnings.push_back(compares ? fmt::format("{}: {}", path, warning) : warning);
      }
      comparison.add(run, path);
    } catch (const InputError& error) {
      refuse(error.what());
    } catch (const Json::exception& error) {
      const std::string_view reason = error.what();
      refuse(printable(reason.substr(reason.find("] ") + 2, 200)));
    }
  }
  if (compares) {
    page.sections.insert(page.sections.begin(), comparison.section());
  }
  return page;
}

}  // namespace mpager
