#include "tests/userspace/attach/rounds.hpp"

#include <fmt/format.h>

#include <atomic>
#include <future>
#include <random>

#include "common/base/error.hpp"
#include "tests/userspace/attach/attachment.hpp"

namespace mpager::testing {
namespace {

constexpr size_t kClients = 2;
constexpr uint64_t kAnswersInEachPhase = 300;

// A client that has some of the keys to itself, and so knows what each must hold.
class CheckedLoad {
 public:
  CheckedLoad(const KeyValueServer& server, size_t number)
      : client_(server.connect()),
        number_(number),
        value_bytes_(server.value_bytes),
        versions_(server.keys / kClients) {
    for (size_t index = 0; index < versions_.size(); ++index) {
      rewrite(index);
    }
    work_ = std::async(std::launch::async, [this] { run(); });
  }
  CheckedLoad(const CheckedLoad&) = delete;
  CheckedLoad& operator=(const CheckedLoad&) = delete;
  ~CheckedLoad() { is_stopping_ = true; }

  uint64_t answers() const { return answers_; }
  // These two throw what the client has thrown.
  void await_answers() {
    const uint64_t goal = answers_ + kAnswersInEachPhase;
    while (answers_ < goal) {
      if (work_.wait_for(std::chrono::milliseconds(2)) == std::future_status::ready) {
        work_.get();
      }
    }
  }
  void finish() {
    is_stopping_ = true;
    work_.get();
    for (size_t index = 0; index < versions_.size(); ++index) {
      check(index);
    }
  }

 private:
  std::string key(size_t index) const { return fmt::format("c{}k{}", number_, index); }
  std::string value(size_t index) const {
    const std::string part = fmt::format("{}v{}x", key(index), versions_[index]);
    std::string text;
    while (text.size() < value_bytes_) {
      text += part;
    }
    return text;
  }
  void rewrite(size_t index) {
    ++versions_[index];
    client_->put(key(index), value(index));
    ++answers_;
  }
  void check(size_t index) {
    if (const std::string answer = client_->get(key(index)); answer != value(index)) {
      throw Error(fmt::format("a wrong answer for {}: {}", key(index), answer));
    }
    ++answers_;
  }
  void run() {
    std::mt19937 random(number_);
    while (!is_stopping_) {
      const size_t index = random() % versions_.size();
      check(index);
      if (random() % 4 == 0) {
        rewrite(index);
      }
    }
  }

  std::unique_ptr<KeyValueClient> client_;
  size_t number_;
  size_t value_bytes_;
  std::vector<uint32_t> versions_;
  std::atomic<uint64_t> answers_ = 0;
  std::atomic<bool> is_stopping_ = false;
  std::future<void> work_;  // last, since its end waits for the thread
};

bool is_up(const KeyValueServer& server) {
  try {
    server.connect()->put("up", "1");
    return true;
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

std::string run_rounds(const KeyValueServer& server, uint64_t rounds) {
  const Process service(server.command);
  REQUIRE_MESSAGE(eventually([&] { return is_up(server); }), service.output());
  std::vector<std::unique_ptr<CheckedLoad>> loads;
  while (loads.size() < kClients) {
    loads.push_back(std::make_unique<CheckedLoad>(server, loads.size()));
  }
  uint64_t evictions = 0;
  uint64_t hard_faults = 0;
  for (uint64_t round = 0; round < rounds; ++round) {
    CAPTURE(round);
    Attachment attachment(service.pid(), {"--store", round % 2 == 0 ? "tiered" : "file"});
    squeeze(server.squeezed_budget, server.least_bytes_out);
    std::ranges::for_each(loads, &CheckedLoad::await_answers);
    attachment.detach();
    REQUIRE(!has_userfault_areas(service.pid()));
    std::ranges::for_each(loads, &CheckedLoad::await_answers);
    const Stats stats = attachment.stats();
    check_really_paged(stats);
    evictions += stats["evictions"];
    hard_faults += stats["hard_faults"];
  }
  uint64_t answers = 0;
  for (const std::unique_ptr<CheckedLoad>& load : loads) {
    load->finish();
    answers += load->answers();
  }
  return fmt::format("{} rounds, {} right answers, {} evictions, {} hard faults", rounds, answers,
                     evictions, hard_faults);
}

}  // namespace mpager::testing
