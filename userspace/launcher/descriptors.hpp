#pragma once

#include <string_view>
#include <vector>

namespace mpager {

// Keeps a file of ours from taking the number of a standard stream that the caller had closed.
void reserve_standard_streams();

// Lets go of what the caller passed down, standard error aside, so that a pipe closes when the
// program closes it. Descriptors of our own are those that close on exec.
void release_inherited_descriptors();

void replace_with_null(int fd);

std::vector<int> open_descriptors();

// On standard error, unless that is full: its reader must not be able to hold the pager up.
void tell_user(std::string_view text);

}  // namespace mpager
