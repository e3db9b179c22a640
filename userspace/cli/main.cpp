#include "userspace/cli/command.hpp"

int main(int argc, char** argv) { return mpager::cli::run_command_line(argc, argv); }
