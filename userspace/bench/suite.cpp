#include "userspace/bench/suite.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>

#include "common/base/median.hpp"

namespace mpager::bench {
namespace {

constexpr std::array kScenarios{&kKernelMinor, &kKernelFile, &kTextbook, &kTextbookPinned, &kRun};

struct Series {
  const Scenario* scenario;
  std::vector<double> touch_rates;
  std::vector<double> fault_rates;
  Histogram touch_ns;
  bool left_out = false;

  void add(const Measurement& measurement) {
    const double seconds = std::chrono::duration<double>(measurement.elapsed).count();
    touch_rates.push_back(static_cast<double>(measurement.touch_ns.count()) / seconds);
    fault_rates.push_back(static_cast<double>(measurement.faults) / seconds);
    touch_ns.merge(measurement.touch_ns);
  }
};

const Scenario* find_scenario(const std::string& name) {
  for (const Scenario* scenario : kScenarios) {
    if (name == scenario->name) {
      return scenario;
    }
  }
  throw InputError(fmt::format("there is no scenario '{}'; there are {}", name, scenario_names()));
}

void show_progress(const std::string& text) {
  if (::isatty(STDERR_FILENO) != 0) {
    fmt::print(stderr, "\r\033[K{}", text);
  }
}

template <typename Step>
void attempt(Series& series, Report& report, Step step) {
  const auto leave_out = [&](const char* verdict, const std::exception& cause) {
    show_progress("");
    fmt::print(stderr, "mpager: scenario {} {}: {}\n", series.scenario->name, verdict,
               cause.what());
    series.left_out = true;
  };
  try {
    step();
  } catch (const InputError&) {
    throw;
  } catch (const Unavailable& cause) {
    leave_out("cannot run here", cause);
  } catch (const std::exception& cause) {
    leave_out("failed", cause);
    report.failed = true;
  }
}

}  // namespace

std::string scenario_names() {
  std::string names;
  for (const Scenario* scenario : kScenarios) {
    names += fmt::format("{}{}", names.empty() ? "" : ", ", scenario->name);
  }
  return names;
}

std::vector<const Scenario*> choose_scenarios(const std::string& list) {
  if (list.empty()) {
    return {kScenarios.begin(), kScenarios.end()};
  }
  std::vector<const Scenario*> chosen;
  for (size_t start = 0; start <= list.size();) {
    const size_t end = std::min(list.find(',', start), list.size());
    const Scenario* scenario = find_scenario(list.substr(start, end - start));
    if (std::find(chosen.begin(), chosen.end(), scenario) == chosen.end()) {
      chosen.push_back(scenario);
    }
    start = end + 1;
  }
  return chosen;
}

Report run_suite(const std::vector<const Scenario*>& scenarios, const Settings& settings) {
  Report report;
  std::vector<Series> all_series;
  for (const Scenario* scenario : scenarios) {
    Series& series = all_series.emplace_back(Series{scenario});
    if (scenario->check != nullptr) {
      attempt(series, report, [&] { scenario->check(settings); });
    }
  }
  for (unsigned round = 1; round <= settings.rounds; ++round) {
    for (Series& series : all_series) {
      if (!series.left_out) {
        show_progress(
            fmt::format("round {}/{}: {}", round, settings.rounds, series.scenario->name));
        attempt(series, report, [&] { series.add(series.scenario->measure(settings)); });
      }
    }
  }
  show_progress("");
  for (const Series& series : all_series) {
    if (!series.left_out) {
      report.results.push_back({series.scenario->name, median(series.touch_rates),
                                median(series.fault_rates), series.touch_ns});
    }
  }
  return report;
}

}  // namespace mpager::bench
