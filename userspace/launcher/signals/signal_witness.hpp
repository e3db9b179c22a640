// A signal does not say who else got it. A witness is a process that senders pick when they pick
// the program, and only then: it has the program's parent, session and cgroup, and the program's
// words in its command line, but neither mpager's name nor its executable.
#pragma once

#include <sys/types.h>

#include <array>
#include <string>
#include <vector>

#include "common/system/pending_signals.hpp"
#include "userspace/os/io/message_socket.hpp"

namespace mpager {

// The program may leave the job's process group unnoticed, so one witness is in it and one is not.
enum WitnessPlace { kInGroup, kOutsideGroup };
template <typename T>
using PerWitness = std::array<T, 2>;

// For the program's parent, with all signals blocked. The witness tells `front` of each that it
// gets.
pid_t fork_witness(WitnessPlace place, const std::vector<std::string>& command,
                   const MessageSocket& front);

// Does not return if this process is a witness that has just executed itself.
void resume_if_witness(int argc, char** argv);

// Every signal that the witness has got up to now and has not yet told of. Closes the socket if the
// witness is gone.
std::vector<Signal> drain_witness(MessageSocket& witness);

}  // namespace mpager
