// Looks at the machine code around one `syscall`.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "userspace/protocol/hooked_calls.hpp"

namespace mpager {

// How much code it needs on each side.
inline constexpr size_t kSiteMargin = 256;

struct DecodedSite {
  protocol::CallSite site;  // its addresses are indices into the code
  // The jump replaces several instructions, so it is safe only if no distant branch leads there.
  bool spans_instructions;
};

// `code[at]` and the next byte are those of a `syscall`. Nothing if they are only part of something
// else, if the call is nothing to the pager, or if there is no safe place for a jump.
// `starts_whole` says that the code is known to start with an instruction.
std::optional<DecodedSite> decode_site(std::span<const uint8_t> code, size_t at, bool starts_whole);

// Where all that reads like a branch with a 32-bit distance leads. Each is an index into the code,
// and may lie outside it.
std::vector<int64_t> distant_targets(std::span<const uint8_t> code);

}  // namespace mpager
