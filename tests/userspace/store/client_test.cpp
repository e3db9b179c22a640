// One client beside a real server that takes its time.
#include "userspace/store/cluster/client.hpp"

#include <csignal>

#include "common/base/size.hpp"
#include "common/base/timeout.hpp"
#include "tests/support/files.hpp"
#include "tests/support/testing.hpp"
#include "userspace/bench/servers/local_servers.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

class LoneClient {
 public:
  LoneClient() { cluster_.publish({.primaries = {{{"127.0.0.1", server.port()}}}}); }

  RequestPtr submit(const Request::Words& words, Request::Reader read = nullptr) {
    const RequestPtr request = make_request(HashSlot{}, words, std::move(read));
    client_.submit(request);
    client_.advance(0ms);
    return request;
  }

  bool reaches(const std::function<bool()>& goal) {
    for (Timeout timeout(30s); !goal() && !timeout.has_run_out();) {
      client_.advance(10ms);
    }
    return goal();
  }

  const Link& link() const { return *client_.link_for({}); }

  const bench::LocalServer server;

 private:
  Cluster cluster_{{.longest_outage = 1s}};
  Client client_{cluster_};
};

TEST_CASE("store cluster: a request is given up though each of its tries is slow") {
  LoneClient client;
  const RequestPtr request =
      client.submit({"BLPOP", "empty", "0.3"}, [](const Reply&) { throw Setback::wrong_reply(); });
  CHECK(client.reaches([&] { return request->is_over; }));
  CHECK(request->tries > 2);
  CHECK_FALSE(request->has_succeeded());
}

TEST_CASE("store cluster: a silent server is nudged though nobody waits for it any more") {
  LoneClient client;
  const RequestPtr first = client.submit({"ECHO", "connected"});
  REQUIRE(client.reaches([&] { return first->has_succeeded(); }));
  ::kill(client.server.pid(), SIGSTOP);
  client.submit({"ECHO", "abandoned"})->is_over = true;
  CHECK(client.reaches([&] { return client.link().delay() > 400ms; }));
  ::kill(client.server.pid(), SIGCONT);
  CHECK(client.reaches([&] { return !client.link().is_busy(); }));
  CHECK(contains(client.server.ask({"INFO", "commandstats"})[0], "cmdstat_time"));
}

TEST_CASE("store cluster: abandoned requests do not pile up behind a stopped server") {
  LoneClient client;
  const RequestPtr first = client.submit({"TIME"});
  REQUIRE(client.reaches([&] { return first->has_succeeded(); }));
  ::kill(client.server.pid(), SIGSTOP);
  const std::string value(128 * kKiB, 'x');
  std::vector<std::weak_ptr<Request>> abandoned;
  while (abandoned.size() < 200) {
    const RequestPtr request = client.submit({"SET", "key", value});
    request->is_over = true;
    abandoned.push_back(request);
  }
  const auto bytes_held = [&] {
    size_t bytes = 0;
    for (const std::weak_ptr<Request>& weak : abandoned) {
      const RequestPtr request = weak.lock();
      bytes += request ? request->command.size() : 0;
    }
    return bytes;
  };
  CHECK(client.reaches([&] { return bytes_held() < 2 * value.size(); }));

  ::kill(client.server.pid(), SIGCONT);
  size_t length = 0;
  const RequestPtr last =
      client.submit({"STRLEN", "key"}, [&](const Reply& reply) { length = reply.integer(); });
  REQUIRE(client.reaches([&] { return last->is_over; }));
  CHECK(last->tries == 1);
  CHECK(length == value.size());
}

}  // namespace
}  // namespace mpager::testing
