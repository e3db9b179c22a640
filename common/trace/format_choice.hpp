// Which format a trace has, going by the user's word, its name and its first bytes.
#pragma once

#include <string>
#include <string_view>

namespace mpager::trace {

// The proper spelling of a format's name in any letter case, or nothing.
std::string known_format(const std::string& typed);

// Going by a file's endings, such as "csv" for "a.csv.gz", or else "auto".
std::string format_by_name(const std::string& path);

// For a file that is no recording. It leaves "auto" for text, whose formats are told apart
// later. Throws InputError if the file cannot be of the given format, or of any.
std::string choose_format(const std::string& given, std::string_view start,
                          const std::string& path);

}  // namespace mpager::trace
