// A library that hands control to its program, by a signal, from its constructor and destructor.
#include <signal.h>

__attribute__((constructor)) static void on_load(void) { raise(SIGUSR1); }
__attribute__((destructor)) static void on_unload(void) { raise(SIGUSR2); }
