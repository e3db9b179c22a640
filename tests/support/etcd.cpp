#include "tests/support/etcd.hpp"

#include <fmt/format.h>
#include <openssl/evp.h>
#include <sys/socket.h>

#include <array>
#include <nlohmann/json.hpp>

#include "common/base/error.hpp"
#include "common/system/loopback.hpp"

namespace mpager::testing {
namespace {

constexpr size_t kKeysInRequest = 250;

unsigned char* bytes_of(std::string& text) { return reinterpret_cast<unsigned char*>(text.data()); }

std::string to_base64(std::string text) {
  std::string coded(text.size() / 3 * 4 + 5, '\0');
  coded.resize(::EVP_EncodeBlock(bytes_of(coded), bytes_of(text), static_cast<int>(text.size())));
  return coded;
}

std::string from_base64(std::string coded) {
  std::string text(coded.size(), '\0');
  const int padded =
      ::EVP_DecodeBlock(bytes_of(text), bytes_of(coded), static_cast<int>(coded.size()));
  if (padded < 0) {
    throw Error("etcd sent something other than base64: " + coded);
  }
  text.resize(padded - (coded.size() - 1 - coded.find_last_not_of('=')));
  return text;
}

}  // namespace

EtcdNode::EtcdNode() : port_(free_port()), peer_port_(free_port()) {
  while (peer_port_ == port_) {
    peer_port_ = free_port();
  }
}

CommandLine EtcdNode::command() const {
  const std::string clients = fmt::format("http://127.0.0.1:{}", port_);
  const std::string peers = fmt::format("http://127.0.0.1:{}", peer_port_);
  return {"etcd",
          "--data-dir=" + folder_ / "data",
          "--listen-client-urls=" + clients,
          "--advertise-client-urls=" + clients,
          "--listen-peer-urls=" + peers,
          "--initial-advertise-peer-urls=" + peers,
          "--initial-cluster=default=" + peers,
          fmt::format("--max-txn-ops={}", kKeysInRequest),
          "--logger=zap",
          "--log-level=error"};
}

void EtcdNode::await_ready(const Process& server) const {
  const bool listens = eventually(
      [&] { return server.exits_within(std::chrono::milliseconds(0)) || connect_to_port(port_); });
  if (!listens || server.exits_within(std::chrono::milliseconds(0))) {
    throw Error("etcd did not start");
  }
  // It listens at once, but answers only when it has elected itself.
  EtcdClient(port_).get("any", "any");
}

EtcdClient::EtcdClient(uint16_t port) : connection_(connect_to_port(port)) {
  if (!connection_) {
    throw Error("cannot connect to etcd");
  }
}

void EtcdClient::put(const Entries& entries) {
  for (auto entry = entries.begin(); entry != entries.end();) {
    std::string puts;
    for (size_t count = 0; count < kKeysInRequest && entry != entries.end(); ++count, ++entry) {
      puts += fmt::format(R"({}{{"request_put":{{"key":"{}","value":"{}"}}}})",
                          count == 0 ? "" : ",", to_base64(entry->first), to_base64(entry->second));
    }
    post("/v3/kv/txn", R"({"success":[)" + puts + "]}");
  }
}

EtcdClient::Entries EtcdClient::get(const std::string& first, const std::string& last) {
  nlohmann::json answer = nlohmann::json::parse(post(
      "/v3/kv/range",
      fmt::format(R"({{"key":"{}","range_end":"{}"}})", to_base64(first), to_base64(last + '\0'))));
  Entries entries;
  for (const auto& entry : answer["kvs"]) {
    entries.emplace(from_base64(entry.at("key")), from_base64(entry.at("value")));
  }
  return entries;
}

std::string EtcdClient::post(const std::string& path, const std::string& body) {
  const std::string request =
      fmt::format("POST {} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {}\r\n\r\n{}", path,
                  body.size(), body);
  if (::send(connection_.get(), request.data(), request.size(), MSG_NOSIGNAL) !=
      std::ssize(request)) {
    throw_errno("cannot ask etcd");
  }
  const std::string head = take_until("\r\n\r\n");
  const std::string length_field = "\r\nContent-Length:";
  std::string answer;
  if (const size_t at = head.find(length_field); at != std::string::npos) {
    answer = take(std::stoul(head.substr(at + length_field.size())));
  } else {
    for (size_t chunk = 1; chunk > 0; take_until("\r\n")) {
      chunk = std::stoul(take_until("\r\n"), nullptr, 16);
      answer += take(chunk);
    }
  }
  if (!head.starts_with("HTTP/1.1 200")) {
    throw Error("etcd refused a request: " + answer);
  }
  return answer;
}

std::string EtcdClient::take_until(const std::string& end) {
  while (!contains(received_, end)) {
    receive();
  }
  return take(received_.find(end) + end.size());
}

std::string EtcdClient::take(size_t bytes) {
  while (received_.size() < bytes) {
    receive();
  }
  std::string taken = received_.substr(0, bytes);
  received_.erase(0, bytes);
  return taken;
}

void EtcdClient::receive() {
  std::array<char, 16384> buffer;
  const ssize_t bytes = ::read(connection_.get(), buffer.data(), buffer.size());
  if (bytes <= 0) {
    throw Error("etcd gave no answer");
  }
  received_.append(buffer.data(), bytes);
}

EtcdLedger::EtcdLedger(uint16_t port, unsigned seed, size_t keys)
    : client_(port), seed_(seed), versions_(keys), random_(seed) {
  for (size_t first = 0; first < keys; first += kKeysInRequest) {
    client_.put(entries(first, kKeysInRequest));
  }
}

void EtcdLedger::step() {
  const size_t number = random_() % versions_.size();
  check(number, 1);
  if (random_() % 8 == 0) {
    ++versions_[number];
    client_.put(entries(number, 1));
  }
}

void EtcdLedger::audit() {
  for (size_t first = 0; first < versions_.size(); first += kKeysInRequest) {
    check(first, kKeysInRequest);
  }
}

EtcdClient::Entries EtcdLedger::entries(size_t first, size_t count) const {
  EtcdClient::Entries entries;
  for (size_t number = first; number < std::min(first + count, versions_.size()); ++number) {
    const std::string key = fmt::format("{}/{:09}", seed_, number);
    entries[key] = fmt::format("{} in version {:.<{}}", key, versions_[number], 200 + number % 600);
  }
  return entries;
}

void EtcdLedger::check(size_t first, size_t count) {
  const EtcdClient::Entries expected = entries(first, count);
  if (client_.get(expected.begin()->first, expected.rbegin()->first) != expected) {
    throw Error(fmt::format("etcd is wrong about the {} keys from {} on", expected.size(),
                            expected.begin()->first));
  }
}

}  // namespace mpager::testing
