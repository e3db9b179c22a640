// Looks at the machine code around one `syscall`.
#pragma once

#include <optional>
#include <span>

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

// Whether a branch with a 32-bit distance seems to lead to one of `count` bytes from `first` on,
// which is an index into the code, and may lie outside it.
bool may_branch_into(std::span<const uint8_t> code, int64_t first, uint32_t count);

}  // namespace mpager
