#pragma once

#include <array>
#include <chrono>
#include <functional>
#include <variant>
#include <vector>

#include "userspace/store/cluster/reply.hpp"
#include "userspace/store/cluster/url.hpp"

namespace mpager {

// A cluster divides its keys among so many of these, and those among its primaries.
enum class HashSlot : uint16_t {};
inline constexpr size_t kHashSlots = 16384;

// For a key without braces.
HashSlot hash_slot_of(std::string_view key);

// By a client's own clock, which all but stands still while its thread does.
using ClientTime = std::chrono::microseconds;

// One command. It may be carried out more than once, and even after it has failed.
struct Request {
  using Target = std::variant<HashSlot, ServerAddress>;
  using Words = std::vector<std::string_view>;
  // It gets each reply but an error, and throws a Setback if that one will not do.
  using Reader = std::function<void(const Reply&)>;

  bool has_succeeded() const { return is_over && !setback; }

  Target target;
  std::string command;
  Reader read;
  size_t most_reply_bytes = 16384;
  bool must_last = false;  // it succeeds only when every replica has it too
  bool is_patient = true;  // or else it fails at its second setback

  bool is_over = false;  // whoever made it may set this, to abandon it
  std::optional<Setback> setback;

  // The client's.
  std::optional<ServerAddress> redirect;
  bool is_asking = false;     // the redirect is for this one try
  bool is_links_own = false;  // its failure is that of the whole connection
  uint32_t tries = 0;
  ClientTime submitted{};
  ClientTime sent{};
  std::array<std::optional<ClientTime>, 2> set_back_since;  // for each kind
};

using RequestPtr = std::shared_ptr<Request>;
using Requests = std::vector<RequestPtr>;

RequestPtr make_request(Request::Target target, const Request::Words& words,
                        Request::Reader read = nullptr);

}  // namespace mpager
