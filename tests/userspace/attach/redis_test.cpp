#include <sys/socket.h>
#include <sys/un.h>

#include "common/base/error.hpp"
#include "common/system/unique_fd.hpp"
#include "tests/soak/soak.hpp"
#include "tests/userspace/attach/attachment.hpp"
#include "tests/userspace/attach/rounds.hpp"

namespace mpager::testing {
namespace {

class RedisClient final : public KeyValueClient {
 public:
  explicit RedisClient(const std::string& path)
      : socket_(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
    sockaddr_un address{.sun_family = AF_UNIX};
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    const timeval limit{.tv_sec = kPatience.count()};
    ::setsockopt(socket_.get(), SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
    if (::connect(socket_.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0) {
      throw_errno("cannot connect to Redis");
    }
  }

  void put(const std::string& key, const std::string& value) override {
    if (const std::string answer = ask("SET " + key + " " + value); answer != "+OK") {
      throw Error("Redis answered " + answer);
    }
  }
  std::string get(const std::string& key) override {
    const std::string length = ask("GET " + key);
    return length.starts_with('$') && length != "$-1" ? read_line() : length;
  }

 private:
  // Returns the first line of the answer.
  std::string ask(const std::string& request) {
    const std::string line = request + "\r\n";
    if (::send(socket_.get(), line.data(), line.size(), MSG_NOSIGNAL) != std::ssize(line)) {
      throw_errno("cannot write to Redis");
    }
    return read_line();
  }
  std::string read_line() {
    while (!contains(unread_, "\r\n")) {
      std::array<char, 4096> buffer;
      const ssize_t bytes = ::recv(socket_.get(), buffer.data(), buffer.size(), 0);
      if (bytes <= 0) {
        throw Error("Redis does not answer");
      }
      unread_.append(buffer.data(), bytes);
    }
    std::string line = unread_.substr(0, unread_.find("\r\n"));
    unread_.erase(0, line.size() + 2);
    return line;
  }

  UniqueFd socket_;
  std::string unread_;
};

// It saves all the time, so that there are forks too.
std::string run_rounds_on_redis(uint64_t rounds) {
  const ScratchDir folder;
  const std::string socket = folder / "socket";
  return run_rounds({.command = {"redis-server", "--port", "0", "--unixsocket", socket, "--dir",
                                 folder.path(), "--save", "1", "1"},
                     .connect = [&] { return std::make_unique<RedisClient>(socket); },
                     .keys = 30'000,
                     .value_bytes = 2000,
                     .squeezed_budget = "32M",
                     .least_bytes_out = 24 * kMiB},
                    rounds);
}

TEST_CASE("attach: a loaded Redis answers rightly through rounds of squeezing and detaching") {
  NEEDS_ATTACHING();
  SKIP_UNLESS(is_installed("redis-server"), "redis-server is not installed");
  run_rounds_on_redis(3);
}

SOAK_TEST("attach: rounds on a loaded Redis") {
  NEEDS_ATTACHING();
  SKIP_UNLESS(is_installed("redis-server"), "redis-server is not installed");
  report_progress("Redis: " + run_rounds_on_redis(soak_setting("SOAK_ROUNDS", 100)));
}

}  // namespace
}  // namespace mpager::testing
