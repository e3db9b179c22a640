// A list of ids is read as a table of one column.
#pragma once

#include "common/input/byte_reader.hpp"

namespace mpager::trace {

// Whether the text is a single line of numbers or letters, as in a textbook.
bool is_list(std::string_view sample);

// Gives each item of a list, such as "1 2 3" or "[1, 2, 3]", a line of its own.
ByteReader one_item_a_line(ByteReader input);

}  // namespace mpager::trace
