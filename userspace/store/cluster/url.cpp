#include "userspace/store/cluster/url.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>

#include "common/base/error.hpp"
#include "common/base/text.hpp"

namespace mpager {
namespace {

constexpr std::string_view kSchemeEnd = "://";
constexpr const char* kUsualPort = ":6379";
constexpr size_t kLongestHost = 255;

[[noreturn]] void refuse_url(const std::string& complaint) {
  throw InputError(complaint +
                   "; a store's URL is valkey://HOST:PORT[,HOST:PORT...] or redis://...");
}

bool may_be_in_host(unsigned char letter) {
  return std::isalnum(letter) != 0 || std::string_view(".-_:%").find(letter) != std::string::npos;
}

std::string_view trim_spaces(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(" \t\r\n"), text.size()));
  return text.substr(0, text.find_last_not_of(" \t\r\n") + 1);
}

ServerAddress parse_server(std::string_view typed) {
  const bool has_port = typed.find(':') != std::string::npos && !typed.ends_with(']');
  const auto address = ServerAddress::parse(std::string(typed) + (has_port ? "" : kUsualPort));
  if (!address || address->host.empty()) {
    refuse_url(fmt::format("'{}' is not a host with a port from 1 to 65535", excerpt(typed)));
  }
  if (address->host.find(':') != std::string::npos && !typed.starts_with('[')) {
    refuse_url(fmt::format("'{}' has several colons, and an IPv6 address needs [brackets]",
                           excerpt(typed)));
  }
  return *address;
}

}  // namespace

std::optional<ServerAddress> ServerAddress::parse(std::string_view text) {
  const size_t colon = text.rfind(':');
  if (colon == std::string::npos) {
    return std::nullopt;
  }
  std::string_view name = text.substr(0, colon);
  if (name.starts_with('[') && name.ends_with(']')) {
    name = name.substr(1, name.size() - 2);
  }
  const uint16_t number = parse_number<uint16_t>(text.substr(colon + 1)).value_or(0);
  if (number == 0 || name.size() > kLongestHost || !std::ranges::all_of(name, may_be_in_host)) {
    return std::nullopt;
  }
  return ServerAddress{std::string(name), number};
}

std::string ServerAddress::text() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

std::vector<ServerAddress> parse_store_url(std::string_view url) {
  if (url.find_first_of("@?=") != std::string::npos) {
    throw InputError(
        "a store's URL takes no user, password or options, since others can read a command line; "
        "set $MPAGER_STORE_PASSWORD, and $MPAGER_STORE_USER if there is a user");
  }
  url = trim_spaces(url);
  const size_t scheme_end = url.find(kSchemeEnd);
  std::string scheme(url.substr(0, scheme_end));
  std::ranges::transform(scheme, scheme.begin(), [](unsigned char c) { return std::tolower(c); });
  if (scheme == "valkeys" || scheme == "rediss") {
    refuse_url("mpager does not speak TLS, but encrypts each page itself");
  }
  if (scheme_end == std::string::npos) {
    refuse_url(fmt::format("'{}' does not say what kind of server it is", excerpt(url)));
  }
  if (scheme != "valkey" && scheme != "redis") {
    refuse_url(fmt::format("'{}' is no kind of server that mpager knows", excerpt(scheme)));
  }
  url.remove_prefix(scheme_end + kSchemeEnd.size());
  if (const size_t slash = url.find('/'); slash != std::string::npos) {
    if (url.substr(slash) != "/" && url.substr(slash) != "/0") {
      refuse_url("mpager uses database 0, so the URL ends with its last port");
    }
    url = url.substr(0, slash);
  }
  std::vector<ServerAddress> servers;
  for (const std::string& part : split(url, ',')) {
    servers.push_back(parse_server(trim_spaces(part)));
  }
  return servers;
}

}  // namespace mpager
