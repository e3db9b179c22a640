// Times real programs natively and under the pager. docs/benchmarks.md has the method.
#include <fmt/format.h>
#include <getopt.h>
#include <unistd.h>

#include <algorithm>
#include <span>

#include "common/base/median.hpp"
#include "common/base/timeout.hpp"
#include "tests/support/process_tree.hpp"
#include "tests/tools/bench.hpp"
#include "tests/tools/delaying_proxy.hpp"
#include "userspace/bench/servers/local_servers.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

constexpr const char* kUsage = R"(usage: make bench-workloads ARGS='OPTION...'
  --programs NAME,...  default sort,xz,sqlite3,python,numpy,g++
                       also duckdb, node, go, python-pool, pipeline, stress-ng, redis
  --only TABLE         ample, steered, half, stores or needs; or remote, which runs only on request
  --rounds N           timed runs of each setting, of which the median counts (default 3)
  --scale PERCENT      of the full input size (default 30 for half, stores and remote, else 100)
  --against OPTIONS    what the defaults are compared with at half the footprint; may be repeated
                       (default "--policy fifo --prefetch off"; "" for nothing)
  --delay MICROSECONDS what remote adds to a round trip to its server (default 200; 0 for no proxy)
)";

constexpr std::array kTables{"ample", "steered", "half", "stores", "needs", "remote"};
constexpr auto kTimeLimit = 1h;
constexpr unsigned kAmpleScale = 100;
// A fault that waits for the disk costs a thousand times a cache miss, so less input must do.
constexpr unsigned kHalfScale = 30;

struct Options {
  std::vector<std::string> programs{"sort", "xz", "sqlite3", "python", "numpy", "g++"};
  std::string only;
  unsigned rounds = 3;
  std::optional<unsigned> scale;
  std::vector<std::string> rivals;
  std::chrono::microseconds delay = 200us;
};

Options parse_options(int argc, char** argv) {
  const option known[] = {
      {"programs", required_argument, nullptr, 'p'}, {"only", required_argument, nullptr, 'o'},
      {"rounds", required_argument, nullptr, 'r'},   {"scale", required_argument, nullptr, 's'},
      {"against", required_argument, nullptr, 'a'},  {"delay", required_argument, nullptr, 'd'},
      {"help", no_argument, nullptr, 'h'},           {}};
  Options options;
  for (int key = 0; (key = ::getopt_long(argc, argv, "", known, nullptr)) != -1;) {
    const std::string value = optarg != nullptr ? optarg : "";
    if (key == 'p') {
      options.programs = words_of(value, ',');
    } else if (key == 'o' && std::ranges::count(kTables, value) > 0) {
      options.only = value;
    } else if (key == 'r') {
      options.rounds = parse_count(value);
    } else if (key == 's') {
      options.scale = parse_count(value);
    } else if (key == 'a') {
      options.rivals.push_back(value);
    } else if (key == 'd') {
      options.delay = std::chrono::microseconds(value == "0" ? 0 : parse_count(value));
    } else if (key == 'h') {
      fmt::print("{}", kUsage);
      std::exit(0);
    } else {
      throw InputError(kUsage);
    }
  }
  if (optind != argc || options.programs.empty()) {
    throw InputError(kUsage);
  }
  if (options.rivals.empty()) {
    options.rivals.emplace_back("--policy fifo --prefetch off");
  }
  std::erase(options.rivals, "");
  return options;
}

// Medians over the rounds.
struct Timing {
  double seconds;
  double hard_faults;
  double disk_faults;
  double pages_read;
  double stall_seconds;
  double needed_bytes;
};

// A real program with its input. Every run of it must give the output of the first, native one.
class Program {
 public:
  Program(const std::string& name, unsigned scale)
      : name_(name), command_(prepare_program(name, scale, folder_).value()) {
    ::sync();  // or writing the input back would slow the first runs
    footprint_ = peak_memory({});
  }

  uint64_t footprint() const { return footprint_; }

  // Here and below, a setting is the options of `mpager run`; an empty one means a native run.
  uint64_t peak_memory(const CommandLine& setting) {
    Process process(command_for(setting));
    const uint64_t peak = peak_memory_of(process, kTimeLimit);
    verify(process.finish());
    return peak;
  }

  // The settings take turns, so that a drift in the machine's speed falls on all alike.
  std::vector<Timing> time(const std::vector<CommandLine>& settings, unsigned rounds) {
    std::vector<std::vector<Timing>> samples(settings.size());
    for (unsigned round = 0; round < rounds; ++round) {
      for (size_t index = 0; index < settings.size(); ++index) {
        samples[index].push_back(time_once(settings[index]));
      }
    }
    std::vector<Timing> medians;
    for (const std::vector<Timing>& series : samples) {
      const auto median_of = [&](double Timing::*field) {
        std::vector<double> values(series.size());
        std::ranges::transform(series, values.begin(), field);
        return median(values);
      };
      medians.push_back({median_of(&Timing::seconds), median_of(&Timing::hard_faults),
                         median_of(&Timing::disk_faults), median_of(&Timing::pages_read),
                         median_of(&Timing::stall_seconds), median_of(&Timing::needed_bytes)});
    }
    return medians;
  }

 private:
  CommandLine command_for(const CommandLine& setting) const {
    const CommandLine reporting{"--quiet", "--stats", folder_ / "stats"};
    return setting.empty() ? command_ : under_pager(reporting + setting, command_);
  }

  Timing time_once(const CommandLine& setting) {
    const auto start = std::chrono::steady_clock::now();
    Process process(command_for(setting));
    process.exits_within(kTimeLimit);
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    verify(process.finish());
    if (setting.empty()) {
      return {elapsed.count()};
    }
    const Stats stats(read_file(folder_ / "stats"));
    return {elapsed.count(),
            static_cast<double>(stats["hard_faults"]),
            static_cast<double>(stats["disk_faults"]),
            static_cast<double>(stats["pages_read"]),
            static_cast<double>(stats["stall_ns"]) * 1e-9,
            static_cast<double>(stats["memory_needed_bytes"])};
  }

  void verify(const Outcome& outcome) {
    if (outcome.status != 0) {
      throw Error(fmt::format("{} ended with status {}: {}", name_, outcome.status, outcome.err));
    }
    if (!native_output_) {
      native_output_ = outcome.out;
    } else if (outcome.out != *native_output_) {
      throw Error(name_ + " did not give its native output");
    }
  }

  std::string name_;
  ScratchDir folder_;
  CommandLine command_;
  std::optional<std::string> native_output_;
  uint64_t footprint_ = 0;
};

void compare_with_ample_budget(const Options& options) {
  const unsigned scale = options.scale.value_or(kAmpleScale);
  Table table(fmt::format("At scale {}, with a budget of four times the native footprint:", scale),
              {{"native s", 2},
               {"paged s", 2},
               {"time / native", 2, true},
               {"native MiB", 1},
               {"paged MiB", 1},
               {"memory / native", 2, true}});
  for (const std::string& name : options.programs) {
    Program program(name, scale);
    const CommandLine ample{"--memory", std::to_string(4 * program.footprint())};
    const double native_memory = mebibytes(program.footprint());
    const double paged_memory = mebibytes(program.peak_memory(ample));
    const std::vector<Timing> timings = program.time({{}, ample}, options.rounds);
    table.add(name,
              {timings[0].seconds, timings[1].seconds, timings[1].seconds / timings[0].seconds,
               native_memory, paged_memory, paged_memory / native_memory});
  }
  table.print_means();
}

void compare_with_steered_budget(const Options& options) {
  const unsigned scale = options.scale.value_or(kAmpleScale);
  Table table(fmt::format("At scale {}, with --slowdown 5%:", scale),
              {{"native s", 2}, {"paged s", 2}, {"time / native", 2, true}, {"stall %", 1}});
  for (const std::string& name : options.programs) {
    const std::vector<Timing> timings =
        Program(name, scale).time({{}, {"--slowdown", "5%"}}, options.rounds);
    const Timing& paged = timings[1];
    table.add(name, {timings[0].seconds, paged.seconds, paged.seconds / timings[0].seconds,
                     100 * paged.stall_seconds / paged.seconds});
  }
  table.print_means();
}

void check_stall_and_need(const Options& options) {
  const unsigned scale = options.scale.value_or(kAmpleScale);
  Table table(fmt::format("At scale {}, with three quarters of the native footprint, and then with "
                          "the need that this named:",
                          scale),
              {{"native MiB", 1},
               {"lost s", 2},
               {"stall s", 2},
               {"stall / lost", 2, true},
               {"need MiB", 1},
               {"lost there %", 1},
               {"stall there %", 1}});
  for (const std::string& name : options.programs) {
    Program program(name, scale);
    const auto time_with = [&](uint64_t budget) {
      return program.time({{}, {"--memory", std::to_string(budget)}}, options.rounds);
    };
    const std::vector<Timing> tight = time_with(program.footprint() * 3 / 4);
    const auto need = static_cast<uint64_t>(tight[1].needed_bytes);
    const std::vector<Timing> enough = time_with(need);
    const double lost = tight[1].seconds - tight[0].seconds;
    table.add(name, {mebibytes(program.footprint()), lost, tight[1].stall_seconds,
                     tight[1].stall_seconds / lost, mebibytes(need),
                     100 * (1 - enough[0].seconds / enough[1].seconds),
                     100 * enough[1].stall_seconds / enough[1].seconds});
  }
  table.print_means();
}

void compare_at_half_footprint(const Options& options) {
  const unsigned scale = options.scale.value_or(kHalfScale);
  std::string caption = fmt::format("At scale {}, with half the native footprint:", scale);
  std::vector<Table::Column> columns{{"budget MiB", 1},     {"native s", 2},    {"defaults s", 2},
                                     {"/ native", 2, true}, {"hard faults", 0}, {"pages read", 0}};
  for (size_t index = 0; index < options.rivals.size(); ++index) {
    const char label = static_cast<char>('A' + index);
    caption += fmt::format(" {} is `{}`.", label, options.rivals[index]);
    columns.push_back({fmt::format("{} seconds", label), 2});
    columns.push_back({fmt::format("{} hard faults", label), 0});
    columns.push_back({fmt::format("{} / defaults", label), 2, true});
  }
  Table table(caption, columns);
  for (const std::string& name : options.programs) {
    Program program(name, scale);
    const CommandLine half{"--memory", std::to_string(program.footprint() / 2)};
    std::vector<CommandLine> settings{{}, half};
    for (const std::string& rival : options.rivals) {
      settings.push_back(half + words_of(rival, ' '));
    }
    const std::vector<Timing> timings = program.time(settings, options.rounds);
    const Timing& native = timings[0];
    const Timing& defaults = timings[1];
    std::vector<double> row{
        mebibytes(program.footprint() / 2), native.seconds,       defaults.seconds,
        defaults.seconds / native.seconds,  defaults.hard_faults, defaults.pages_read};
    for (const Timing& rival : std::span(timings).subspan(2)) {
      row.insert(row.end(), {rival.seconds, rival.hard_faults, rival.seconds / defaults.seconds});
    }
    table.add(name, row);
  }
  table.print_means();
}

void compare_stores(const Options& options) {
  const unsigned scale = options.scale.value_or(kHalfScale);
  Table table(fmt::format("At scale {}, with half the native footprint, by --store:", scale),
              {{"budget MiB", 1},
               {"file seconds", 2},
               {"file hard faults", 0},
               {"tiered seconds", 2},
               {"tiered hard faults", 0},
               {"tiered / file", 2, true}});
  for (const std::string& name : options.programs) {
    Program program(name, scale);
    const uint64_t budget = program.footprint() / 2;
    const auto with_store = [&](const char* store) {
      return CommandLine{"--memory", std::to_string(budget), "--store", store};
    };
    const std::vector<Timing> timings =
        program.time({with_store("file"), with_store("tiered")}, options.rounds);
    const Timing& file = timings[0];
    const Timing& tiered = timings[1];
    table.add(name, {mebibytes(budget), file.seconds, file.hard_faults, tiered.seconds,
                     tiered.hard_faults, tiered.seconds / file.seconds});
  }
  table.print_means();
}

using Microseconds = std::chrono::duration<double, std::micro>;

// The median of half a second's.
Microseconds time_ping(uint16_t port) {
  constexpr std::string_view kPing = "PING\r\n";
  constexpr std::string_view kPong = "+PONG\r\n";
  const UniqueFd server = connect_to_port(port);
  std::vector<double> times;
  for (Timeout timeout(500ms); times.empty() || !timeout.has_run_out();) {
    std::string reply(kPong.size(), '\0');
    const auto start = std::chrono::steady_clock::now();
    ::send(server.get(), kPing.data(), kPing.size(), MSG_NOSIGNAL);
    ::recv(server.get(), reply.data(), reply.size(), MSG_WAITALL);
    times.push_back(Microseconds(std::chrono::steady_clock::now() - start).count());
    if (reply != kPong) {
      throw Error("the server did not answer a PING");
    }
  }
  return Microseconds(median(times));
}

// Passing through the proxy takes time too, so it must hold requests for less than the delay.
void calibrate(DelayingProxy& proxy, uint16_t server_port, Microseconds delay) {
  Microseconds hold{};
  const auto allow_for = [&](Microseconds cost) {
    hold = std::max(delay - cost, Microseconds());
    proxy.hold_for(std::chrono::round<std::chrono::nanoseconds>(hold));
  };
  allow_for({});
  for (std::vector<double> costs; costs.size() < 5;) {
    costs.push_back((time_ping(proxy.port()) - time_ping(server_port) - hold).count());
    allow_for(Microseconds(median(costs)));
  }
}

void compare_with_remote_store(const Options& options) {
  const bench::LocalServer server;
  DelayingProxy proxy(server.port());
  const uint16_t port = options.delay == 0us ? server.port() : proxy.port();
  const auto print_round_trips = [&](const char* when) {
    const double direct = time_ping(server.port()).count();
    const double delayed = time_ping(port).count();
    fmt::print(
        "\n{}, a PING takes {:.0f} us directly and {:.0f} us as the store goes: {:.0f} us more.\n",
        when, direct, delayed, delayed - direct);
  };
  if (options.delay != 0us) {
    calibrate(proxy, server.port(), options.delay);
  }
  print_round_trips("Before");
  const unsigned scale = options.scale.value_or(kHalfScale);
  Table table(
      fmt::format("At scale {}, with half the native footprint, on the local disk and on {} "
                  "with {} us added. Waits are faults that reached either:",
                  scale, bench::server_program(), options.delay.count()),
      {{"budget MiB", 1},
       {"native s", 2},
       {"local s", 2},
       {"local waits", 0},
       {"remote s", 2},
       {"remote waits", 0},
       {"remote / native", 2, true},
       {"remote / local", 2, true}});
  for (const std::string& name : options.programs) {
    Program program(name, scale);
    const uint64_t budget = program.footprint() / 2;
    const CommandLine half{"--memory", std::to_string(budget)};
    const CommandLine store{"--store", fmt::format("redis://127.0.0.1:{}", port)};
    const std::vector<Timing> timings = program.time({{}, half, half + store}, options.rounds);
    const Timing& native = timings[0];
    const Timing& local = timings[1];
    const Timing& remote = timings[2];
    table.add(name, {mebibytes(budget), native.seconds, local.seconds, local.disk_faults,
                     remote.seconds, remote.disk_faults, remote.seconds / native.seconds,
                     remote.seconds / local.seconds});
  }
  table.print_means();
  print_round_trips("Afterwards");
}

void run_benchmark(const Options& options) {
  if (!obstacle_to_paging().empty()) {
    throw Error(obstacle_to_paging());
  }
  // A name that is wrong or not installed should not be found out after minutes.
  for (const std::string& name : options.programs) {
    if (!prepare_program(name, 1, ScratchDir())) {
      throw Error(name + " is not installed; leave it out with --programs");
    }
  }
  const auto is_wanted = [&](const char* table) {
    return options.only.empty() || options.only == table;
  };
  if (is_wanted("ample")) {
    compare_with_ample_budget(options);
  }
  if (is_wanted("steered")) {
    compare_with_steered_budget(options);
  }
  if (is_wanted("half")) {
    compare_at_half_footprint(options);
  }
  if (is_wanted("stores")) {
    compare_stores(options);
  }
  if (is_wanted("needs")) {
    check_stall_and_need(options);
  }
  if (options.only == "remote") {
    compare_with_remote_store(options);
  }
}

}  // namespace
}  // namespace mpager::testing

int main(int argc, char** argv) {
  using namespace mpager::testing;
  return run_as_main("bench-workloads", [&] { run_benchmark(parse_options(argc, argv)); });
}
