// Attaches to a loaded server, squeezes it and detaches, again and again, and checks every answer.
#pragma once

#include <memory>

#include "tests/support/process.hpp"

namespace mpager::testing {

// One connection. It throws if the server refuses, hangs up or takes a minute.
class KeyValueClient {
 public:
  virtual ~KeyValueClient() = default;
  // Keys and values are letters and digits.
  virtual void put(const std::string& key, const std::string& value) = 0;
  virtual std::string get(const std::string& key) = 0;
};

struct KeyValueServer {
  CommandLine command;
  // It throws until the server is up.
  std::function<std::unique_ptr<KeyValueClient>()> connect;
  size_t keys = 0;
  size_t value_bytes = 0;
  std::string squeezed_budget;
  uint64_t least_bytes_out = 0;  // in each round
};

// Returns its counts, as a line of text.
std::string run_rounds(const KeyValueServer& server, uint64_t rounds);

}  // namespace mpager::testing
