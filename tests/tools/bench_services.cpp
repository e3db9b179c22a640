// Loads five services natively and under `mpager run`. docs/benchmarks.md has the method.
#include <getopt.h>
#include <sys/socket.h>

#include <fstream>
#include <future>
#include <nlohmann/json.hpp>
#include <random>
#include <thread>

#include "common/base/clock.hpp"
#include "common/base/histogram.hpp"
#include "common/system/loopback.hpp"
#include "common/system/unique_fd.hpp"
#include "tests/support/etcd.hpp"
#include "tests/support/process_tree.hpp"
#include "tests/tools/bench.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

constexpr const char* kUsage = R"(usage: make bench-services ARGS='OPTION...'
  --services NAME,...  default redis,gunicorn,node,jvm,etcd
  --skew PERCENT       Zipf's exponent for the records' popularity, times 100 (default 120)
  --scatter            popularity has nothing to do with a record's age; else the newest lead
  --warm SECONDS       of load before measuring (default 60)
  --seconds SECONDS    of measured load on each side (default 21)
  --with OPTIONS       for `mpager run`; by default none
  --needs              then start each service again, with the budget that it was said to need
)";

constexpr size_t kRecords = 300'000;
constexpr size_t kClients = 4;
constexpr auto kTurn = 1500ms;

struct Options {
  std::vector<std::string> services{"redis", "gunicorn", "node", "jvm", "etcd"};
  double skew = 1.2;
  bool scatters = false;
  std::chrono::seconds warm = 60s;
  std::chrono::seconds measured = 21s;
  std::string run_options;
  bool checks_needs = false;
};

Options parse_options(int argc, char** argv) {
  const option known[] = {
      {"services", required_argument, nullptr, 'p'}, {"skew", required_argument, nullptr, 'k'},
      {"scatter", no_argument, nullptr, 'c'},        {"warm", required_argument, nullptr, 'w'},
      {"seconds", required_argument, nullptr, 's'},  {"with", required_argument, nullptr, 'o'},
      {"needs", no_argument, nullptr, 'n'},          {}};
  Options options;
  for (int key = 0; (key = ::getopt_long(argc, argv, "", known, nullptr)) != -1;) {
    if (key == 'p') {
      options.services = words_of(optarg, ',');
    } else if (key == 'o') {
      options.run_options = optarg;
    } else if (key == 'k') {
      options.skew = parse_count(optarg) / 100.0;
    } else if (key == 'w' || key == 's') {
      (key == 'w' ? options.warm : options.measured) = std::chrono::seconds(parse_count(optarg));
    } else if (key == 'c' || key == 'n') {
      (key == 'c' ? options.scatters : options.checks_needs) = true;
    } else {
      throw InputError(kUsage);
    }
  }
  if (optind != argc || options.services.empty()) {
    throw InputError(kUsage);
  }
  return options;
}

std::discrete_distribution<size_t> zipf(size_t count, double exponent) {
  return {count, 0.5, static_cast<double>(count) + 0.5,
          [=](double rank) { return std::pow(rank, -exponent); }};
}

// Each has about 1 KB of made-up words, whose frequencies are those of prose.
class Records {
 public:
  explicit Records(const Options& options) {
    std::mt19937 random(1);
    std::vector<std::string> words(20'000);
    for (std::string& word : words) {
      std::generate_n(std::back_inserter(word), 2 + random() % 8,
                      [&] { return 'a' + random() % 26; });
    }
    auto pick_word = zipf(words.size(), 1);
    const auto prose = [&](size_t bytes) {
      std::string text = words[pick_word(random)];
      while (text.size() < bytes) {
        text += ' ' + words[pick_word(random)];
      }
      return text;
    };
    std::ofstream file(path());
    for (size_t number = 0; number < kRecords; ++number) {
      const std::string text = prose(500 + random() % 1000);
      file << number << '\t' << prose(20) << '\t' << text << '\n';
      endings_.push_back(text + "\r\n");
    }
    std::vector<size_t> by_rank(kRecords);
    std::iota(by_rank.rbegin(), by_rank.rend(), 0);
    if (options.scatters) {
      std::ranges::shuffle(by_rank, random);
    }
    auto pick_rank = zipf(kRecords, options.skew);
    std::generate_n(std::back_inserter(requests_), 1 << 24,
                    [&] { return by_rank[pick_rank(random)]; });
  }

  std::string path() const { return folder_ / "records"; }
  const std::string& ending_of_answer(size_t number) const { return endings_[number]; }
  size_t next_request() { return requests_[next_++ % requests_.size()]; }

 private:
  ScratchDir folder_;
  std::vector<std::string> endings_;
  std::vector<uint32_t> requests_;
  std::atomic<size_t> next_ = 0;
};

struct Load {
  double rate() const { return static_cast<double>(latency_ns.count()) / seconds; }

  Histogram latency_ns;
  double seconds = 0;
};

// Asks for a record, and tells whether the right one came.
using Client = std::function<bool(size_t number)>;

class Service {
 public:
  Service(const std::string& name, Records& records, const CommandLine& prefix)
      : name_(name),
        records_(records),
        etcd_(name == "etcd" ? std::make_optional<EtcdNode>() : std::nullopt),
        port_(etcd_ ? etcd_->port() : free_port()),
        process_(prefix + (etcd_ ? etcd_->command()
                                 : CommandLine{source_path("tests/workloads/services/serve.sh"),
                                               name, records.path(), std::to_string(port_)})) {
    if (etcd_) {
      fill_etcd();
    }
    while (!connect()(kRecords - 1)) {
      if (process_.exits_within(100ms)) {
        throw Error(name + " has ended: " + process_.finish().err);
      }
    }
    std::ranges::generate(clients_, [this] { return connect(); });
  }

  uint64_t memory() const { return memory_of_tree(process_.pid()); }
  Stats status() const {
    return Stats(run_mpager({"ctl", std::to_string(process_.pid()), "status", "--json"}).out);
  }

  // Each client asks again as soon as it has its answer.
  void load(std::chrono::milliseconds time, Load& sum) {
    const uint64_t start_ns = monotonic_ns();
    std::mutex mutex;
    std::vector<std::future<void>> threads;
    for (const Client& client : clients_) {
      threads.push_back(std::async(std::launch::async, [&] {
        for (uint64_t now = monotonic_ns(); now < start_ns + time.count() * kMillisecondNs;) {
          if (!client(records_.next_request())) {
            throw Error(name_ + " gave a wrong answer, or none");
          }
          const uint64_t asked = std::exchange(now, monotonic_ns());
          const std::lock_guard lock(mutex);
          sum.latency_ns.record(now - asked);
        }
      }));
    }
    std::ranges::for_each(threads, &std::future<void>::get);
    sum.seconds += static_cast<double>(monotonic_ns() - start_ns) * 1e-9;
  }

 private:
  void fill_etcd() const {
    etcd_->await_ready(process_);
    EtcdClient client(port_);
    EtcdClient::Entries batch;
    for (size_t number = 0; number < kRecords; ++number) {
      batch[std::to_string(number)] = records_.ending_of_answer(number);
      if (batch.size() == 1000 || number == kRecords - 1) {
        client.put(std::exchange(batch, {}));
      }
    }
  }

  Client connect() const {
    if (etcd_) {
      return [this, client = std::make_shared<EtcdClient>(port_)](size_t number) {
        const std::string key = std::to_string(number);
        return client->get(key, key)[key] == records_.ending_of_answer(number);
      };
    }
    // gunicorn's workers close each connection.
    if (name_ == "gunicorn") {
      return [this](size_t number) { return ask(connect_to_port(port_), number); };
    }
    return [this, connection = std::make_shared<UniqueFd>(connect_to_port(port_))](size_t number) {
      return ask(*connection, number);
    };
  }

  bool ask(const UniqueFd& connection, size_t number) const {
    const std::string request = name_ == "redis"
                                    ? fmt::format("GET {}\r\n", number)
                                    : fmt::format("GET /{} HTTP/1.1\r\nHost: a\r\n\r\n", number);
    ::send(connection.get(), request.data(), request.size(), MSG_NOSIGNAL);
    std::array<char, 4096> buffer;
    std::string_view answer;
    while (!answer.ends_with(records_.ending_of_answer(number))) {
      const ssize_t bytes =
          ::read(connection.get(), buffer.data() + answer.size(), buffer.size() - answer.size());
      answer = {buffer.data(), answer.size() + std::max<ssize_t>(bytes, 0)};
      if (bytes <= 0 || answer == "$-1\r\n") {
        return false;
      }
    }
    return true;
  }

  std::string name_;
  Records& records_;
  std::optional<EtcdNode> etcd_;
  uint16_t port_;
  Process process_;
  std::array<Client, kClients> clients_;
};

struct Comparison {
  double throughput() const { return paged.rate() / native.rate(); }

  Load native;
  Load paged;
  double stall_percent;
};

// They take turns, so that a drift in the machine's speed falls on both alike.
Comparison compare(Service& native, Service& paged, std::chrono::seconds time) {
  Comparison result{};
  const uint64_t stall_before_ns = paged.status()["stall_ns"];
  for (int64_t turn = 0; turn < time / kTurn; ++turn) {
    paged.load(kTurn, result.paged);
    native.load(kTurn, result.native);
  }
  result.stall_percent = static_cast<double>(paged.status()["stall_ns"] - stall_before_ns) * 1e-7 /
                         result.paged.seconds;
  return result;
}

void run_benchmark(const Options& options) {
  if (!obstacle_to_paging().empty()) {
    throw Error(obstacle_to_paging());
  }
  Records records(options);
  std::vector<Table::Column> columns{
      {"native MiB", 0},     {"paged MiB", 0},     {"RAM / native", 2, true},
      {"said saved MiB", 0}, {"native req/s", 0},  {"rate / native", 3, true},
      {"stall %", 1},        {"native p99 us", 0}, {"paged p99 us", 0}};
  if (options.checks_needs) {
    columns.insert(columns.end(), {{"need MiB", 0}, {"lost there %", 1}, {"stall there %", 1}});
  }
  Table table(fmt::format("Under `mpager run {}`:", options.run_options), columns);
  for (const std::string& name : options.services) {
    Service native(name, records, {});
    Load unused;
    native.load(options.warm, unused);
    std::optional<Service> paged(std::in_place, name, records,
                                 under_pager(words_of(options.run_options, ' '), {}));
    paged->load(options.warm, unused);
    const Stats status = paged->status();
    const double native_memory = mebibytes(native.memory());
    const double paged_memory = mebibytes(paged->memory());
    const Comparison steered = compare(native, *paged, options.measured);
    const auto p99 = [](const Load& load) {
      return static_cast<double>(load.latency_ns.percentile(99)) / 1000;
    };
    std::vector<double> row{
        native_memory,
        paged_memory,
        paged_memory / native_memory,
        nlohmann::json::parse(status.json()).at("saved_bytes").get<double>() / kMiB,
        steered.native.rate(),
        steered.throughput(),
        steered.stall_percent,
        p99(steered.native),
        p99(steered.paged)};
    if (options.checks_needs) {
      const uint64_t need = status["memory_needed_bytes"];
      paged.emplace(name, records, under_pager({"--memory", std::to_string(need)}, {}));
      paged->load(options.warm / 2, unused);
      const Comparison fixed = compare(native, *paged, options.measured);
      row.insert(row.end(), {mebibytes(need), 100 * (1 - fixed.throughput()), fixed.stall_percent});
    }
    table.add(name, row);
  }
  table.print_means();
}

}  // namespace
}  // namespace mpager::testing

int main(int argc, char** argv) {
  using namespace mpager::testing;
  return run_as_main("bench-services", [&] { run_benchmark(parse_options(argc, argv)); });
}
