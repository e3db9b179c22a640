#include "common/trace/lines/line_decoder.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/input/field_text.hpp"

namespace mpager::trace {

void LineDecoder::decode(RawRequests& requests, size_t wanted) {
  constexpr uint64_t kLongestStretchWithoutRequest = 16 * kMiB;
  try {
    uint64_t last_request_at = rows_.offset();
    while (requests.ids.size() < wanted && rows_.next()) {
      const size_t before = requests.ids.size();
      read_row(requests, wanted);
      if (requests.ids.size() > before) {
        last_request_at = rows_.offset();
      } else if (rows_.offset() - last_request_at > kLongestStretchWithoutRequest) {
        throw InputError(fmt::format("more than {} holds no request, which is mpager's limit",
                                     format_size(kLongestStretchWithoutRequest)));
      }
    }
  } catch (const InputError& error) {
    throw InputError(fmt::format("{} {}: {}", line_word_,
                                 std::max<uint64_t>(rows_.line_number(), 1), error.what()));
  }
}

void reject_text(std::string_view text, std::string_view problem) {
  throw InputError(fmt::format("'{}' {}", excerpt(text),
                               has_control_characters(text) ? "is not text" : problem));
}

}  // namespace mpager::trace
