// The parts of the cluster client that need no running program.
#include <random>

#include "common/system/loopback.hpp"
#include "tests/support/testing.hpp"
#include "userspace/bench/servers/local_servers.hpp"
#include "userspace/store/cluster/server_state.hpp"
#include "userspace/store/remote/run_keys.hpp"

namespace mpager::testing {
namespace {

std::string servers_in(const std::string& url) {
  std::string all;
  for (const ServerAddress& server : parse_store_url(url)) {
    all += server.text() + " ";
  }
  return all;
}

TEST_CASE("store URL: it is read as people type it") {
  CHECK(servers_in("valkey://a:1,b.example:2") == "a:1 b.example:2 ");
  CHECK(servers_in("redis://host") == "host:6379 ");
  CHECK(servers_in(" Redis://a:1, b:2/\r\n") == "a:1 b:2 ");
  CHECK(servers_in("redis://[::1]:7000,[fe80::1%eth0]/0") == "[::1]:7000 [fe80::1%eth0]:6379 ");
}

TEST_CASE("store URL: a wrong one is refused with the cause, and no password is repeated") {
  for (const auto& [url, cause] : std::initializer_list<std::pair<std::string, std::string>>{
           {"redis://:hunter2@a:1", "MPAGER_STORE_PASSWORD"},
           {"redis://a:1?password=hunter2", "MPAGER_STORE_PASSWORD"},
           {"hunter2@a", "MPAGER_STORE_PASSWORD"},
           {"rediss://a:1", "TLS"},
           {"http://a:1", "no kind of server"},
           {"a:1", "what kind of server"},
           {"redis://a:1/3", "database 0"},
           {"redis://::1", "brackets"},
           {"redis://", "not a host"},
           {"redis://a:1,", "not a host"},
           {"redis://a:0", "not a host"},
           {"redis://a:65536", "not a host"},
           {"redis://a b:1", "not a host"}}) {
    std::string message;
    try {
      parse_store_url(url);
    } catch (const InputError& error) {
      message = error.what();
    }
    const std::string typed = url;
    INFO(typed, " gives ", message);
    CHECK(contains(message, cause));
    CHECK_FALSE(contains(message, "hunter2"));
  }
}

TEST_CASE("store cluster: keys have the hash slots that a server gives them") {
  const bench::LocalServer server(
      {"--cluster-enabled", "yes", "--cluster-port", std::to_string(free_port())});
  const RunKeys keys{"0123456789abcdef"};
  for (Shelf shelf = 0; shelf < RunKeys::kShelves; shelf += 97) {
    CHECK(server.ask({"CLUSTER", "KEYSLOT", keys.key(shelf)})[0] ==
          std::to_string(static_cast<int>(keys.hash_slot(shelf))));
  }
}

TEST_CASE("store cluster: replies are the same however they are cut up") {
  const std::string stream = "*2\r\n$9000\r\n" + std::string(9000, 'x') + "\r\n$-1\r\n:7\r\n";
  std::mt19937_64 random(1);
  ReplyReader reader;
  for (int round = 0; round < 200; ++round) {
    int replies = 0;
    for (std::string_view rest = stream; !rest.empty();) {
      const size_t bytes = std::min<size_t>(rest.size(), 1 + random() % (round % 2 ? 20 : 12'000));
      reader.feed(rest.substr(0, bytes));
      rest.remove_prefix(bytes);
      while (const std::optional<Reply> reply = reader.next(stream.size())) {
        REQUIRE((replies++ == 0 ? (*reply)[0].text().size() == 9000 && (*reply)[1].is_nil()
                                : reply->integer() == 7));
      }
    }
    REQUIRE(replies == 2);
    REQUIRE_FALSE(reader.is_within_reply());
  }
}

TEST_CASE("store cluster: a reply that is huge or no reply at all is refused before it takes RAM") {
  std::string nested;
  for (int depth = 0; depth < 20; ++depth) {
    nested += "*1\r\n";
  }
  for (const std::string& bytes :
       {std::string("*2000000000\r\n"), nested, "$2000000000\r\n" + std::string(200, 'x'),
        "+" + std::string(200, 'x'), std::string("HTTP/1.1 400\r\n")}) {
    ReplyReader reader;
    reader.feed(bytes);
    CHECK_THROWS_AS(reader.next(100), Setback);
  }
}

TEST_CASE("store cluster: a server's error is shown as text, and without the password") {
  const auto shown = [](const std::string& error) {
    ReplyReader reader;
    reader.feed("-" + error + "\r\n");
    return std::string(setback_of(*reader.next(0), {.password = "hunter2"}).what());
  };
  CHECK(shown("ERR unknown command 'AUTH', with args beginning with: 'default' 'hunt") ==
        "answers \"ERR unknown command 'AUTH'\"");
  CHECK(shown("ERR you said hunter2") == "answers \"ERR you said \"");
  CHECK_FALSE(contains(shown("ERR \033[2J"), "\033"));
}

}  // namespace
}  // namespace mpager::testing
