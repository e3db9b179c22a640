#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace mpager {

struct ServerAddress {
  auto operator<=>(const ServerAddress&) const = default;

  // From HOST:PORT, with or without brackets around the host, which may be empty.
  static std::optional<ServerAddress> parse(std::string_view text);
  std::string text() const;

  std::string host;
  uint16_t port = 0;
};

// Reads valkey://HOST[:PORT][,HOST[:PORT]...] or redis://... Throws an InputError, which repeats
// nothing that could be a password.
std::vector<ServerAddress> parse_store_url(std::string_view url);

}  // namespace mpager
