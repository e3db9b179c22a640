// What a Valkey or Redis server gives a program that asks for itself.
#include <fmt/format.h>
#include <hiredis/hiredis.h>
#include <sys/wait.h>

#include <array>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <memory>

#include "common/base/text.hpp"
#include "userspace/bench/scenarios/scenarios.hpp"

namespace mpager::bench {
namespace {

constexpr unsigned kPipelineDepth = 16;
constexpr uint64_t kWarmUpGets = 4096;

// The working set on the loopback server, under the keys that `redis-benchmark -r` asks for.
class ServedPages {
 public:
  explicit ServedPages(const std::string& url)
      : port_(parse_number<uint16_t>(url.substr(url.rfind(':') + 1)).value_or(0)),
        server_(::redisConnect("127.0.0.1", port_), ::redisFree) {
    if (!server_ || server_->err != 0) {
      throw Error("cannot connect to " + url);
    }
    static_assert(kWorkingSetPages % kPipelineDepth == 0);
    for (size_t page = 0; page < kWorkingSetPages;) {
      for (unsigned sent = 0; sent < kPipelineDepth; ++sent, ++page) {
        fill_page(page_.data(), page);
        ::redisAppendCommand(server_.get(), "SET key:%012lu %b", page, page_.data(), kPageBytes);
      }
      for (unsigned answered = 0; answered < kPipelineDepth; ++answered) {
        next_reply();
      }
    }
  }

  uint16_t port() const { return port_; }

  void get(Measurement& measurement) {
    const size_t page = random_() % kWorkingSetPages;
    const Clock::time_point before = Clock::now();
    ::redisAppendCommand(server_.get(), "GET key:%012lu", page);
    const Reply reply = next_reply();
    measurement.record(Clock::now() - before);
    ++measurement.usage.faults;
    if (reply->len != kPageBytes) {
      throw Error(fmt::format("page {} came back with {} bytes", page, reply->len));
    }
    verify_page(reinterpret_cast<const std::byte*>(reply->str), page);
  }

  bool has_missed() {
    ::redisAppendCommand(server_.get(), "INFO stats");
    return std::strstr(or_empty(next_reply()->str), "keyspace_misses:0\r") == nullptr;
  }

 private:
  using Reply = std::unique_ptr<redisReply, void (*)(void*)>;

  Reply next_reply() {
    void* raw = nullptr;
    ::redisGetReply(server_.get(), &raw);
    Reply reply(static_cast<redisReply*>(raw), ::freeReplyObject);
    if (!reply || reply->type == REDIS_REPLY_ERROR) {
      throw Error(fmt::format("the server failed: {}", reply ? reply->str : server_->errstr));
    }
    return reply;
  }

  uint16_t port_;
  std::unique_ptr<redisContext, void (*)(redisContext*)> server_;
  std::mt19937 random_;
  alignas(uint64_t) std::array<std::byte, kPageBytes> page_;
};

Measurement run_redis_benchmark(uint16_t port, unsigned connections, uint64_t requests) {
  constexpr int kNotFound = 127;
  const std::string command = fmt::format(
      "redis-benchmark -h 127.0.0.1 -p {} -t get -d {} -P {} -c {} -r {} -n {} --csv 2>&1", port,
      kPageBytes, kPipelineDepth, connections, kWorkingSetPages, requests);
  // NOLINTNEXTLINE(bugprone-command-processor): only numbers go into the command.
  FILE* const pipe = ::popen(command.c_str(), "re");
  if (pipe == nullptr) {
    throw_errno("cannot start redis-benchmark");
  }
  std::string output(kPageBytes, '\0');
  output.resize(std::fread(output.data(), 1, output.size(), pipe));
  const int status = ::pclose(pipe);
  if (WIFEXITED(status) && WEXITSTATUS(status) == kNotFound) {
    throw Unavailable("redis-benchmark is not installed");
  }
  // The row is "GET","requests a second","mean milliseconds",...
  const std::vector<std::string> parts =
      split(output.substr(std::min(output.find("\"GET\""), output.size())), '"');
  const auto number_at = [&](size_t part) {
    return part < parts.size() ? parse_number<double>(parts[part]).value_or(0) : 0;
  };
  const double rate = number_at(3);
  if (status != 0 || !std::isfinite(rate) || rate <= 0) {
    throw Error("redis-benchmark gave no rate: " + printable(output));
  }
  const auto count = static_cast<double>(requests);
  return {
      .elapsed = std::chrono::round<Clock::duration>(std::chrono::duration<double>(count / rate)),
      .usage = {.faults = requests,
                .waited_ns = static_cast<uint64_t>(count * number_at(5) * 1e6)}};
}

}  // namespace

Measurement measure_get(const Settings& settings) {
  ServedPages pages(settings.server_url);
  for (Measurement warm_up; warm_up.touches() < kWarmUpGets;) {
    pages.get(warm_up);
  }
  return repeat_for(settings.duration, [&](Measurement& so_far) { pages.get(so_far); });
}

Measurement measure_pipelined_gets(unsigned connections, const Settings& settings) {
  ServedPages pages(settings.server_url);
  // The program takes a count and not a time, so the warm-up says how many will fill the time.
  const Measurement warm_up = run_redis_benchmark(pages.port(), connections, 4 * kWarmUpGets);
  const uint64_t requests = warm_up.touches() * settings.duration / warm_up.elapsed;
  const Measurement measurement =
      run_redis_benchmark(pages.port(), connections, std::max(requests, warm_up.touches()));
  if (pages.has_missed()) {
    throw Error("redis-benchmark asked for keys that are not there, so its rate is too high");
  }
  return measurement;
}

}  // namespace mpager::bench
