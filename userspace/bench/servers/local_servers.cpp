#include "userspace/bench/servers/local_servers.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <hiredis/hiredis.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <memory>
#include <span>
#include <thread>

#include "common/base/text.hpp"
#include "common/base/timeout.hpp"
#include "common/system/loopback.hpp"

namespace mpager::bench {
namespace {

using Words = LocalServer::Words;

constexpr size_t kHashSlots = 16384;
constexpr std::chrono::seconds kLongestWait{60};

void await(const std::string& what, const auto& condition) {
  for (Timeout timeout(kLongestWait); !condition();) {
    if (timeout.has_run_out()) {
      throw Error("waited in vain for " + what);
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
}

void flatten(const redisReply& reply, Words& words) {
  if (reply.type == REDIS_REPLY_ARRAY) {
    for (const redisReply* element : std::span(reply.element, reply.elements)) {
      flatten(*element, words);
    }
  } else if (reply.type == REDIS_REPLY_INTEGER) {
    words.push_back(std::to_string(reply.integer));
  } else {
    words.emplace_back(or_empty(reply.str), reply.len);
  }
}

Words call(redisContext& server, const Words& command) {
  std::vector<const char*> starts;
  std::vector<size_t> sizes;
  for (const std::string& word : command) {
    starts.push_back(word.data());
    sizes.push_back(word.size());
  }
  const std::unique_ptr<redisReply, void (*)(void*)> reply(
      static_cast<redisReply*>(::redisCommandArgv(&server, static_cast<int>(command.size()),
                                                  starts.data(), sizes.data())),
      ::freeReplyObject);
  if (!reply || reply->type == REDIS_REPLY_ERROR) {
    throw Error(fmt::format("{} failed: {}", command[0], reply ? reply->str : server.errstr));
  }
  Words words;
  flatten(*reply, words);
  return words;
}

std::string last_line_of(const std::string& path) {
  std::ifstream file(path);
  std::string last;
  for (std::string line; std::getline(file, line);) {
    last = line;
  }
  return last;
}

}  // namespace

std::string server_program() {
  const std::string chosen = or_empty(std::getenv("MPAGER_SERVER_PROGRAM"));
  return chosen.empty() ? "redis-server" : chosen;
}

LocalServer::LocalServer(Words options)
    : options_(std::move(options)),
      folder_(std::filesystem::temp_directory_path() / "mpager-server-XXXXXX"),
      port_(free_port()) {
  if (::mkdtemp(folder_.data()) == nullptr) {
    throw_errno("cannot create " + folder_);
  }
  try {
    start();
  } catch (...) {
    kill();
    std::filesystem::remove_all(folder_);
    throw;
  }
}

LocalServer::~LocalServer() {
  kill();
  std::error_code ignored;
  std::filesystem::remove_all(folder_, ignored);
}

void LocalServer::start() {
  Words words{server_program(), "--bind", "127.0.0.1", "--port", std::to_string(port_)};
  words.insert(words.end(), {"--dir", folder_, "--save", "", "--repl-diskless-sync-delay", "0"});
  words.insert(words.end(), options_.begin(), options_.end());
  std::vector<char*> arguments(words.size() + 1);
  std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });
  const std::string log = folder_ + "/log";
  const UniqueFd output(::open(log.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600));
  const pid_t child = ::fork();
  if (child < 0) {
    throw_errno("cannot start " + words[0]);
  }
  if (child == 0) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    ::dup2(output.get(), STDOUT_FILENO);
    ::dup2(output.get(), STDERR_FILENO);
    ::execvp(arguments[0], arguments.data());
    ::_exit(1);
  }
  pid_ = child;
  await(words[0], [&] {
    if (::waitpid(pid_, nullptr, WNOHANG) != 0) {
      pid_ = 0;
      const std::string cause = last_line_of(log);
      if (cause.empty()) {
        throw ServerNotInstalled(fmt::format("cannot start {}: it is not installed", words[0]));
      }
      throw Error(fmt::format("cannot start {}: {}", words[0], cause));
    }
    return static_cast<bool>(connect_to_port(port_));
  });
}

void LocalServer::kill() {
  if (pid_ != 0) {
    ::kill(pid_, SIGKILL);
    ::waitpid(std::exchange(pid_, 0), nullptr, 0);
  }
}

Words LocalServer::ask(const Words& command) const {
  const std::unique_ptr<redisContext, void (*)(redisContext*)> server(
      ::redisConnect("127.0.0.1", port_), ::redisFree);
  if (!server || server->err != 0) {
    throw Error("cannot connect to " + address());
  }
  ::redisSetTimeout(server.get(), {.tv_sec = kLongestWait.count()});
  if (const auto option = std::ranges::find(options_, "--requirepass"); option != options_.end()) {
    call(*server, {"AUTH", option[1]});
  }
  return call(*server, command);
}

std::string LocalServer::info(const std::string& name) const {
  for (const std::string& line : split(ask({"INFO", "everything"})[0], '\n')) {
    if (line.starts_with(name + ":")) {
      return line.substr(name.size() + 1, line.find('\r') - name.size() - 1);
    }
  }
  return {};
}

void LocalServer::replicate(const LocalServer& primary) const {
  ask({"REPLICAOF", "127.0.0.1", std::to_string(primary.port())});
  await("a replica", [&] {
    return info("master_link_status") == "up" &&
           primary.info("slave0").find("state=online") != std::string::npos;
  });
}

LocalCluster::LocalCluster(size_t primaries, bool has_replicas, const Words& options) {
  std::vector<std::string> bus_ports;
  while (nodes.size() < primaries * (has_replicas ? 2 : 1)) {
    bus_ports.push_back(std::to_string(free_port()));
    // A replica is listed only once its primary has sent it something, which a ping will do.
    Words own{"--cluster-enabled",          "yes", "--cluster-port", bus_ports.back(),
              "--repl-ping-replica-period", "1"};
    own.insert(own.end(), options.begin(), options.end());
    nodes.emplace_back(own);
    nodes.back().ask({"CLUSTER", "SET-CONFIG-EPOCH", std::to_string(nodes.size())});
  }
  for (size_t index = 0; index < nodes.size(); ++index) {
    if (index < primaries) {
      nodes[index].ask({"CLUSTER", "ADDSLOTSRANGE", std::to_string(index * kHashSlots / primaries),
                        std::to_string((index + 1) * kHashSlots / primaries - 1)});
    }
    for (size_t other = 0; other < index; ++other) {
      nodes[index].ask(
          {"CLUSTER", "MEET", "127.0.0.1", std::to_string(nodes[other].port()), bus_ports[other]});
    }
  }
  const auto says = [](const LocalServer& node, const char* topic, const std::string& text) {
    return node.ask({"CLUSTER", topic})[0].find(text) != std::string::npos;
  };
  for (size_t index = primaries; index < nodes.size(); ++index) {
    const std::string id = nodes[index - primaries].ask({"CLUSTER", "MYID"})[0];
    await("the nodes to meet", [&] { return says(nodes[index], "NODES", id); });
    nodes[index].ask({"CLUSTER", "REPLICATE", id});
  }
  for (const LocalServer& node : nodes) {
    await("the cluster to form", [&] {
      const Words slots = node.ask({"CLUSTER", "SLOTS"});
      return says(node, "INFO", "cluster_state:ok") &&
             std::ranges::count(slots, "127.0.0.1") == std::ssize(nodes) &&
             node.info("master_link_status") != "down";
    });
  }
}

std::string LocalCluster::url() const {
  std::string text = "redis://";
  for (const LocalServer& node : nodes) {
    text += node.address() + (&node == &nodes.back() ? "" : ",");
  }
  return text;
}

}  // namespace mpager::bench
